/** The devices that hold a pool's data, logs and caches, as `zpool status` names them. Spares hold nothing. */
export function parseZpoolStatus(text: string): string[] {
  const table = /^\s*NAME\s+STATE.*\n([\s\S]*?)(\n\s*\n|$(?![\s\S]))/m.exec(text)?.[1] ?? '';
  const rows = table.split('\n').flatMap((line) => {
    const [, indent = '', name, state] = /^(\s*)(\S+)\s*(\S*)/.exec(line) ?? [];
    return name ? { depth: indent.length, name, state } : [];
  });
  const isLeaf = (depth: number, index: number): boolean => index > 0 && depth >= (rows[index + 1]?.depth ?? 0);
  return rows.flatMap(({ depth, name, state }, index) =>
    isLeaf(depth, index) && (state === 'ONLINE' || state === 'DEGRADED') ? name : [],
  );
}
