"""The simulation makes single allocations fail. Here the kernel refuses them."""

import resource

import pytest

from support.chassis import card, chassis, port, set_mtu
from support.client import RpcError, values
from support.lab import IS_SANITIZED


@pytest.mark.skipif(IS_SANITIZED, reason="a sanitizer stops the process when memory runs out")
def test_a_write_that_runs_out_of_memory_leaves_nothing_in_running(lab):
    admin = lab.server()
    admin.edit(set_mtu(2000, 1))
    server = lab.processes["server"]
    request = chassis(card(1, port("a", *(f"<filter>f{n}</filter>" for n in range(20000)))))
    status = open(f"/proc/{server.pid}/status").read()
    used = int(status.partition("VmData:")[2].split()[0]) << 10
    most = resource.getrlimit(resource.RLIMIT_DATA)[1]
    refusals = 0
    for room in range(3 << 20, 64 << 20, 128 << 10):
        resource.prlimit(server.pid, resource.RLIMIT_DATA, (used + room, most))
        try:
            admin.edit(request)
            break
        except RpcError:
            refusals += 1
        except OSError:
            # A server that cannot even say so stops. It may have stored the whole write.
            assert server.wait(60) != 0
            assert len(values(lab.server().get_config(), "filter")) in (0, 20000)
            break
        resource.prlimit(server.pid, resource.RLIMIT_DATA, (most, most))
        assert values(admin.get_config(), "filter") == []
    assert refusals > 0
