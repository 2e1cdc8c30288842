"""A sub-agent on plain pyzmq that knows yumaworks-sil-sa alone. A test drives each step."""

import zmq
from lxml import etree

ENVELOPE = "http://yumaworks.com/ns/yumaworks-ycontrol"
SIL_SA = "http://yumaworks.com/ns/yumaworks-sil-sa"
DB_API = "http://yumaworks.com/ns/yumaworks-db-api"
CONTEXT = zmq.Context()


def payload(message):
    return f'<payload><sil-sa xmlns="{SIL_SA}">{message}</sil-sa></payload>'


def db_payload(message):
    return f'<payload><db-api xmlns="{DB_API}">{message}</db-api></payload>'


def failure(number, more=""):
    return f"<error><error-number>{number}</error-number>{more}</error>"


class PlainAgent:
    def __init__(self, lab, name):
        self.lab, self.name = lab, name
        self.count = 0
        self.socket = CONTEXT.socket(zmq.DEALER)
        self.socket.linger, self.socket.rcvtimeo = 0, 60_000
        self.socket.connect(lab.bus)
        lab.clients.append(self.socket)
        self.config = self.request("<config-request/>", "config-response")

    def send(self, kind, content, number=None):
        self.count += 1
        service = "db-api" if DB_API in content else "sil-sa"
        self.socket.send_string(
            f'<ycontrol xmlns="{ENVELOPE}"><message-id>{number or self.count}</message-id>'
            f"<message-type>{kind}</message-type><server-id/><subsys-id>{self.name}</subsys-id>"
            f"<service-id>{service}</service-id>{content}</ycontrol>"
        )

    def expect(self, name):
        """The next message, which must have this name."""
        frame = self.socket.recv()
        assert b"urn:backplane:bus" not in frame
        envelope = etree.fromstring(frame)
        body = envelope[5]
        while etree.QName(body).localname in ("payload", "sil-sa", "db-api"):
            body = body[0]
        assert etree.QName(body).localname == name, frame
        self.number, self.service = envelope[0].text, envelope[4].text
        self.transaction = body.findtext("{*}transaction-id")
        return body

    def event(self, message):
        self.send("subsys-event", payload(message))

    def request(self, message, answer="ok"):
        self.send("subsys-request", payload(message))
        return self.expect(answer)

    def db(self, message, answer="ok"):
        self.send("subsys-request", db_payload(message))
        body = self.expect(answer)
        assert self.service == "db-api"
        return body

    def answer_db(self, message):
        self.answer(db_payload(message))

    def answer(self, content="<ok/>", number=None):
        self.send("subsys-response", content, number or self.number)

    def respond(self, name, content=""):
        self.answer(
            payload(
                f"<{name}><transaction-id>{self.transaction}</transaction-id>{content}</{name}>"
            )
        )

    def accept(self, name):
        message = self.expect(name)
        self.answer()
        return message

    def register(self, module, content, system="", answer="ok"):
        entry = f"<register><module>{module}</module>{content}</register>"
        return self.request(f"<register-request>{entry}{system}</register-request>", answer)

    def transact(self):
        """Accepts all three phases, and returns the start-transaction."""
        start = self.accept("start-transaction")
        for phase in ("apply", "commit"):
            assert self.accept("continue-transaction").findtext("{*}phase") == phase
        return start

    def join(self, module, content):
        self.register(module, content)
        self.event("<trigger-replay/>")
        self.replayed = self.transact()
        self.lab.wait_state(self.name, "in-sync")
        return self
