from logging import info


def jc_startup() -> None:
    info("the rack is starting")


def jc_end() -> None:
    info("the rack is stopping")
