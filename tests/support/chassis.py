"""XML for example-chassis."""

from .client import values


def chassis(*content):
    return f'<chassis xmlns="urn:example:chassis">{"".join(content)}</chassis>'


def card(slot, *content, attributes=""):
    return f'<card {attributes}><slot>{slot}</slot>{"".join(content)}</card>'


def port(name, *content, attributes=""):
    return f'<port {attributes}><name>{name}</name>{"".join(content)}</port>'


def set_mtu(mtu, *slots):
    """Gives port 'a' of each card this MTU."""
    return chassis(*(card(slot, port("a", f"<mtu>{mtu}</mtu>")) for slot in slots))


def card_state(client, slot, leaf):
    return values(client.get(chassis(card(slot))), leaf)


def inject_fault(client, slot, phase, kind="error", seconds=5):
    client.action(
        chassis(
            card(
                slot,
                f"<inject-fault><phase>{phase}</phase><kind>{kind}</kind>"
                f"<hang-seconds>{seconds}</hang-seconds></inject-fault>",
            )
        )
    )
