// Listens, and finds the user of each call.

#include "server/gnmi/gnmi.hpp"

#include <dlfcn.h>
#include <fmt/core.h>

#include "server/gnmi/certificate_watch.hpp"
#include "server/gnmi/exchange.hpp"
#include "server/http/login.hpp"
#include "server/transport/tls.hpp"

namespace backplane::server::gnmi {
namespace {

using base::Error;

const std::map<std::string_view, Task<> (*)(Exchange&)> methods{
    {"/gnmi.gNMI/Capabilities", capabilities},
    {"/gnmi.gNMI/Get", get},
    {"/gnmi.gNMI/Set", set},
    {"/gnmi.gNMI/Subscribe", subscribe}};

rpc::OpenDoor& loadDoor() {
    const auto folder = std::filesystem::read_symlink("/proc/self/exe").parent_path().parent_path();
    void* module = dlopen((folder / "lib/backplane/grpc-door.so").c_str(), RTLD_NOW | RTLD_LOCAL);
    void* entry = module != nullptr ? dlsym(module, "backplaneOpenDoor") : nullptr;
    if (entry == nullptr)
        throw Error(ErrorTag::OperationFailed,
                    std::string("--gnmi-port needs the package backplane-gnmi: ") + dlerror());
    return *reinterpret_cast<rpc::OpenDoor*>(entry);
}

class Listener {
public:
    Listener(telemetry::Telemetry& telemetry, SessionService& sessionService, Passwords& passwords)
        : telemetry_(telemetry),
          sessionService_(sessionService),
          passwords_(passwords),
          certificates_(telemetry.runtime.loop, telemetry.options) {
        const auto& options = telemetry.options;
        const bool isIpv6 = options.address.find(':') != std::string::npos;
        rpc::Door door{fmt::format("{}:{}", isIpv6 ? "[" + options.address + "]" : options.address,
                                   options.gnmiPort),
                       [this] { return certificates_.latest(); }, options.maxMessageSize,
                       options.loginTimeout};
        for (const auto& method : methods) door.methods.push_back(method.first.data());
        door.onCall = [this, &runtime = telemetry.runtime](const std::shared_ptr<rpc::Call>& call) {
            runtime.loop.post([this, &runtime, call] { runtime.tasks.spawn(serve(call)); });
        };
        // Its own messages would bypass the log, and repeat what a status says.
        google::protobuf::SetLogHandler(nullptr);
        loadDoor()(door, server_);
        if (!server_)
            throw Error(ErrorTag::OperationFailed,
                        "cannot listen on " + door.address + " (--gnmi-port)");
    }
    Listener(const Listener&) = delete;
    Listener& operator=(const Listener&) = delete;
    ~Listener() { telemetry_.runtime.tasks.clear(); }

private:
    Task<std::string> userOf(const rpc::Call& call) {
        auto certified = userOfCertificate(call.certificate);
        if (call.password.empty() || !passwords_.isEnabled()) {
            if (!certified.empty()) co_return certified;
            throw Refusal(Code::Unauthenticated,
                          passwords_.isEnabled()
                              ? "give username and password as metadata, or a client certificate"
                              : "give a client certificate whose common name is the user");
        }
        http::Login login(telemetry_.runtime, passwords_, "");
        const bool isRight = co_await login.check(call.user, call.password, call.address);
        if (!isRight) throw Refusal(Code::Unauthenticated, "the user or the password is wrong");
        co_return call.user;
    }

    Task<> serve(std::shared_ptr<rpc::Call> call) {
        const auto exchange = std::make_shared<Exchange>(telemetry_, sessionService_, call);
        call->whenCancelled([&loop = telemetry_.runtime.loop, weak = std::weak_ptr(exchange)] {
            loop.post([weak] {
                if (const auto open = weak.lock()) open->finish(Code::Aborted, "");
            });
        });
        try {
            if (++calls_ > telemetry_.options.maxSessions)
                throw Refusal(
                    Code::ResourceExhausted,
                    fmt::format("{} calls are open already (--max-sessions)", calls_ - 1));
            exchange->client.user = co_await userOf(*call);
            co_await methods.at(call->method)(*exchange);
            exchange->finish(Code::Ok, "");
        } catch (...) {
            exchange->fail();
        }
        --calls_;
    }

    telemetry::Telemetry& telemetry_;
    SessionService& sessionService_;
    Passwords& passwords_;
    CertificateWatch certificates_;
    std::size_t calls_ = 0;
    std::shared_ptr<void> server_;
};

}  // namespace

std::shared_ptr<void> listen(telemetry::Telemetry& telemetry, SessionService& sessionService,
                             Passwords& passwords) {
    return std::make_shared<Listener>(telemetry, sessionService, passwords);
}

}  // namespace backplane::server::gnmi
