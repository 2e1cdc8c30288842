from yangson.exceptions import NonexistentInstance

from backplane import Error


class JetconfError(Error):
    """Refuses a request, with its message."""

    def __init__(self, msg: str = "") -> None:
        super().__init__(msg)


class BackendError(JetconfError):
    pass


class ConfHandlerFailedError(JetconfError):
    pass


class OpHandlerFailedError(JetconfError):
    pass


class InstanceAlreadyPresent(JetconfError):
    tag = "data-exists"


class StateNonexistentInstance(NonexistentInstance):
    pass
