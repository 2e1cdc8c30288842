// Listens, finds the user of each call, and turns errors into status codes.

#include "server/gnmi/exchange.hpp"

#include <dlfcn.h>
#include <fmt/core.h>

#include "base/log.hpp"
#include "server/gnmi/gnmi.hpp"
#include "server/http/login.hpp"
#include "server/transport/tls.hpp"

namespace backplane::server::gnmi {
namespace {

using base::Error;

/// A status travels in a header, of which clients take 8 KiB with escapes.
constexpr std::size_t maxMessageBytes = 2000;

const std::map<std::string_view, Task<> (*)(Exchange&)> methods{
    {"/gnmi.gNMI/Capabilities", capabilities},
    {"/gnmi.gNMI/Get", get},
    {"/gnmi.gNMI/Set", set},
    {"/gnmi.gNMI/Subscribe", subscribe}};

// Sections 3.3.4 and 3.4.7 of the specification.
Code codeOf(const Error& error, bool isSet) {
    const auto& tag = error.tag;
    if (tag == "access-denied") return Code::PermissionDenied;
    if (tag == "in-use" || tag == "lock-denied") return Code::FailedPrecondition;
    if (tag == "resource-denied" || tag == "too-big") return Code::ResourceExhausted;
    if (tag == "operation-not-supported") return Code::Unimplemented;
    if (tag == "unknown-element") return isSet ? Code::NotFound : Code::Unimplemented;
    if ((tag == "operation-failed" && error.appTag.empty()) || tag == "rollback-failed")
        return isSet ? Code::Aborted : Code::Unavailable;
    return Code::InvalidArgument;
}

rpc::OpenDoor& loadDoor() {
    const auto folder = std::filesystem::read_symlink("/proc/self/exe").parent_path().parent_path();
    void* module = dlopen((folder / "lib/backplane/grpc-door.so").c_str(), RTLD_NOW | RTLD_LOCAL);
    void* entry = module != nullptr ? dlsym(module, "backplaneOpenDoor") : nullptr;
    if (entry == nullptr)
        throw Error("operation-failed",
                    std::string("--gnmi-port needs the package backplane-gnmi: ") + dlerror());
    return *reinterpret_cast<rpc::OpenDoor*>(entry);
}

class Listener {
public:
    Listener(telemetry::Telemetry& telemetry, SessionService& sessionService, Passwords& passwords)
        : telemetry_(telemetry), sessionService_(sessionService), passwords_(passwords) {
        const auto& options = telemetry.options;
        const bool isIpv6 = options.address.find(':') != std::string::npos;
        rpc::Door door{fmt::format("{}:{}", isIpv6 ? "[" + options.address + "]" : options.address,
                                   options.gnmiPort),
                       options.tlsCert,
                       options.tlsKey,
                       options.tlsClientCa,
                       options.maxMessageSize,
                       options.loginTimeout};
        for (const auto& method : methods) door.methods.push_back(method.first.data());
        door.onCall = [this, &runtime = telemetry.runtime](const std::shared_ptr<rpc::Call>& call) {
            runtime.loop.post([this, &runtime, call] { runtime.tasks.spawn(serve(call)); });
        };
        // Its own messages would bypass the log, and repeat what a status says.
        google::protobuf::SetLogHandler(nullptr);
        loadDoor()(door, server_);
        if (!server_)
            throw Error("operation-failed", "cannot listen on " + door.address + " (--gnmi-port)");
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
    std::size_t calls_ = 0;
    std::shared_ptr<void> server_;
};

}  // namespace

Exchange::Exchange(telemetry::Telemetry& engine, SessionService& held,
                   std::shared_ptr<rpc::Call> served)
    : telemetry(engine),
      runtime(engine.runtime),
      service(engine.service),
      sessionService(held),
      schema(service.schemaPtr()),
      call(std::move(served)),
      client{"", call->address, "gnmi"},
      ended(runtime.loop),
      arriving(runtime.loop) {}

Task<bool> Exchange::receive(google::protobuf::Message& message) {
    const auto arrived = arriving = Future<std::optional<std::string>>(runtime.loop);
    call->read([&loop = runtime.loop, arrived](std::optional<std::string> bytes) {
        loop.post([arrived, bytes = std::move(bytes)]() mutable { arrived.set(std::move(bytes)); });
    });
    const auto bytes = co_await arrived;
    if (!bytes) co_return false;
    // Each element of a request has at least two bytes, and takes a hundred times as much memory.
    const auto most =
        service.permissionsOf(client)->requestLimits(telemetry.options.maxDepth).elements;
    if (bytes->size() > 4 * most)
        throw Refusal(Code::ResourceExhausted,
                      fmt::format("a request of this user may have {} bytes", 4 * most));
    if (!message.ParseFromString(*bytes))
        throw Refusal(Code::InvalidArgument,
                      "the request is no " + message.GetTypeName() + " with text in UTF-8");
    co_return true;
}

void Exchange::requireRight(std::string_view operation) const {
    service.requireExec(client, model::Path::parse(service.schema(), operation));
}

Task<> Exchange::send(std::string message) {
    call->write(std::move(message));
    const std::function<std::size_t()> backlog = [this] { return call->backlog(); };
    const bool hasRoom = co_await telemetry.awaitRoom(backlog);
    if (!hasRoom) throw stoppedReading();
    if (*client.hasLeft) throw Refusal(Code::Aborted, "the call has ended");
}

void Exchange::fail() {
    try {
        throw;
    } catch (const Refusal& refusal) {
        finish(refusal.code, refusal.message);
    } catch (...) {
        std::vector<std::string> messages;
        const auto errors = currentErrors();
        for (const auto& error : errors)
            messages.push_back((error.path.empty() ? "" : error.path + ": ") + error.message);
        finish(codeOf(errors[0], call->method.ends_with("/Set")), base::join(messages, "; "));
    }
}

void Exchange::finish(Code code, const std::string& message) {
    if (std::exchange(*client.hasLeft, true)) return;
    log::write(
        code == Code::ResourceExhausted || code == Code::Unauthenticated ? log::Level::Warning
                                                                         : log::Level::Debug,
        fmt::format("{} from {}: status {}: {}", call->method, client.address, int(code), message));
    call->finish(int(code), base::printable(message.substr(0, maxMessageBytes)));
    ended.set();
    arriving.set();
}

Refusal stoppedReading() {
    return {Code::ResourceExhausted,
            "the client has stopped reading its updates (--request-timeout)"};
}

const gnmi_ext::Extension* extensionOf(const Extensions& all, gnmi_ext::Extension::ExtCase kind) {
    for (const auto& extension : all) {
        if (extension.ext_case() == gnmi_ext::Extension::EXT_NOT_SET ||
            extension.ext_case() != kind)
            throw Refusal(
                Code::Unimplemented,
                "the only extensions are commit, for Set, and depth, for Get and Subscribe");
    }
    return all.empty() ? nullptr : &*all.rbegin();
}

std::int64_t timestampOf(base::Time time) {
    return std::chrono::nanoseconds(time.time_since_epoch()).count();
}

std::shared_ptr<void> listen(telemetry::Telemetry& telemetry, SessionService& sessionService,
                             Passwords& passwords) {
    return std::make_shared<Listener>(telemetry, sessionService, passwords);
}

}  // namespace backplane::server::gnmi
