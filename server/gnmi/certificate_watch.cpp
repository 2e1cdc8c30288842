#include "server/gnmi/certificate_watch.hpp"

#include "base/log.hpp"

namespace backplane::server::gnmi {
namespace {

constexpr std::chrono::seconds certificateCheck(5);

}  // namespace

CertificateWatch::CertificateWatch(base::Loop& loop, const Options& options)
    : options_(options), timer_(loop) {
    take(readTlsFiles(options));
    lookLater();
}

std::shared_ptr<const rpc::Certificates> CertificateWatch::latest() {
    const std::lock_guard lock(mutex_);
    return latest_;
}

void CertificateWatch::take(TlsFiles files) {
    if (files == files_) return;
    files_ = std::move(files);
    const std::lock_guard lock(mutex_);
    latest_ = std::make_shared<rpc::Certificates>(
        rpc::Certificates{files_.certificate, files_.key, files_.clientCa});
}

void CertificateWatch::lookLater() {
    timer_.start(certificateCheck, [this] {
        lookLater();
        try {
            take(readTlsFiles(options_));
            problem_.clear();
        } catch (const base::Error& error) {
            if (std::exchange(problem_, error.message) != error.message)
                log::warning("gNMI keeps its last certificates: {}", error.message);
        }
    });
}

}  // namespace backplane::server::gnmi
