# ssdwatch on each node that has the label ssdwatch=on. docs/packages.md explains each privilege, and what more would add.
apiVersion: v1
kind: Namespace
metadata:
  name: ssdwatch
  labels:
    # No stricter level admits hostPath or hostNetwork. The pod itself is not privileged.
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: ssdwatch
  namespace: ssdwatch
data:
  config.toml: |
    state_dir = "/var/lib/ssdwatch"

    [[watch]]
    dir = "/srv/data1/watched"
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: ssdwatch
  namespace: ssdwatch
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: ssdwatch }
  template:
    metadata:
      labels: { app.kubernetes.io/name: ssdwatch }
    spec:
      nodeSelector: { ssdwatch: "on" }
      # Gives the pod the node's name, which readings and alerts carry. A pod's own changes at each rollout.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 9798
        runAsGroup: 9798
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: ssdwatch
          image: registry.example.org/ssdwatch:0.1.0
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          # Page cache counts as memory. There is no CPU limit, since throttling would look like a slow drive.
          resources:
            requests: { cpu: 10m, memory: 192Mi }
            limits: { memory: 2Gi }
          # Not a liveness probe: it fails while the state disk is full, when a restart would lose readings.
          readinessProbe:
            httpGet: { host: 127.0.0.1, port: 9798, path: /healthz }
            timeoutSeconds: 5
          volumeMounts:
            - { name: settings, mountPath: /etc/ssdwatch, readOnly: true }
            - { name: scratch, mountPath: /tmp }
            - { name: state, mountPath: /var/lib/ssdwatch }
            - { name: data1, mountPath: /srv/data1/watched }
      volumes:
        - name: settings
          configMap: { name: ssdwatch }
        - name: scratch
          emptyDir: { medium: Memory }
        - name: state
          hostPath: { path: /var/lib/ssdwatch, type: Directory }
        # The folder must exist, so that nothing is written beneath a drive that is not mounted.
        - name: data1
          hostPath: { path: /srv/data1/watched, type: Directory }
