"""XML for example-rack."""

from .lab import ROOT

EXAMPLES = ROOT / "sil-examples"
MODEL = EXAMPLES / "example-rack.yang"
STYLES = {"pysil": EXAMPLES / "pysil-rack", "jetconf": EXAMPLES / "jetconf-rack" / "rack_back_end"}


def node(name, *content):
    return f'<{name} xmlns="urn:example:rack">{"".join(content)}</{name}>'


def rack(*content):
    return node("rack", *content)


def outlet(number, content="", watts=None, attributes=""):
    limits = "" if watts is None else f"<limits><watts>{watts}</watts></limits>"
    return f"<outlet {attributes}><number>{number}</number>{content}{limits}</outlet>"


def host(lab, text, name="card", **options):
    """Starts a sub-agent on this Python text."""
    (lab.folder / f"{name}.py").write_text(text)
    return lab.agent(name, "--python", lab.folder / f"{name}.py", **options)
