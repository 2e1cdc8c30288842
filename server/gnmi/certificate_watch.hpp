#pragma once

#include <mutex>

#include "server/grpc/door.hpp"
#include "server/transport/tls.hpp"

namespace backplane::server::gnmi {

/// Looks at the TLS files every few seconds, and keeps the last set that was good.
class CertificateWatch {
public:
    /// Throws an Error if the files are bad.
    CertificateWatch(base::Loop& loop, const Options& options);

    /// Any thread may call it.
    [[nodiscard]] std::shared_ptr<const rpc::Certificates> latest();

private:
    void take(TlsFiles files);
    void lookLater();

    const Options& options_;
    base::Timer timer_;
    TlsFiles files_;
    std::string problem_;  ///< The log has named it.
    std::mutex mutex_;
    std::shared_ptr<const rpc::Certificates> latest_;
};

}  // namespace backplane::server::gnmi
