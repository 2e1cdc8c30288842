// Stands for this folder in a build without gRPC.

#include "server/gnmi/gnmi.hpp"

namespace backplane::server::gnmi {

std::shared_ptr<void> listen(telemetry::Telemetry&, SessionService&, Passwords&) {
    throw base::Error(
        ErrorTag::OperationFailed,
        "--gnmi-port needs a build with gRPC: run deploy/bootstrap -DBACKPLANE_GNMI=ON");
}

}  // namespace backplane::server::gnmi
