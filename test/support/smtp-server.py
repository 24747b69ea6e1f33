"""A mail server on loopback: PORT SECURITY CERT KEY. It prints each mail, and refuses what says "refuse-me"."""

import json
import signal
import ssl
import sys
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

port, security, cert, key = sys.argv[1:]
context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
context.load_cert_chain(cert, key)


class Handler:
    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = message_from_bytes(envelope.content, policy=policy.default)
        if "refuse-me" in mail.get_content():
            return "554 looks like spam"
        if envelope.mail_from.startswith("unverified"):
            return "554 Message rejected: Email address is not verified."
        print(json.dumps({"to": envelope.rcpt_tos, "subject": mail["subject"], "text": mail.get_content()}), flush=True)
        return "250 OK"


tls = {"starttls": {"tls_context": context}, "tls": {"ssl_context": context}, "none": {}}[security]
Controller(
    Handler(),
    hostname="127.0.0.1",
    port=int(port),
    server_hostname="localhost",
    auth_required=security != "none",
    auth_require_tls=security == "starttls",
    authenticator=lambda *how: AuthResult(success=how[-1].password == b"right", handled=False),
    **tls,
).start()
print("ready", file=sys.stderr, flush=True)
signal.pause()
