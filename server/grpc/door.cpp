#include "server/grpc/door.hpp"

#include <grpc/grpc_security.h>
#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/grpcpp.h>
#include <grpcpp/impl/codegen/server_callback_handlers.h>
#include <grpcpp/impl/service_type.h>

#include <algorithm>
#include <climits>
#include <deque>
#include <mutex>

namespace backplane::server::rpc {
namespace {

using grpc::ByteBuffer;

constexpr int keepaliveMilliseconds = 60'000;
constexpr int shortestPingMilliseconds = 1000;
constexpr int maxCallsOfAConnection = 256;

std::string textOf(grpc::string_ref text) { return {text.data(), text.size()}; }

/// gRPC writes ipv4:ADDRESS:PORT, or ipv6:[ADDRESS]:PORT with the brackets escaped.
std::string addressOf(const std::string& peer) {
    auto address = peer.substr(0, peer.rfind(':')).substr(peer.find(':') + 1);
    for (const std::string_view bracket : {"%5B", "%5D", "[", "]"}) {
        if (const auto at = address.find(bracket); at != std::string::npos)
            address.erase(at, bracket.size());
    }
    return address;
}

class Reactor final : public Call, public grpc::ServerBidiReactor<ByteBuffer, ByteBuffer> {
public:
    static std::shared_ptr<Reactor> start(const char* name, grpc::CallbackServerContext& context) {
        auto call = std::make_shared<Reactor>();
        call->self_ = call;
        call->method = name;
        call->address = addressOf(context.peer());
        for (const auto& pem : context.auth_context()->FindPropertyValues("x509_pem_cert"))
            call->certificate = textOf(pem);
        for (const auto& [key, value] : context.client_metadata()) {
            if (key == "username") call->user = textOf(value);
            if (key == "password") call->password = textOf(value);
        }
        return call;
    }

    void read(std::function<void(std::optional<std::string>)> handler) override {
        const std::lock_guard lock(mutex_);
        if (status_) return handler(std::nullopt);
        onRead_ = std::move(handler);
        StartRead(&input_);
    }

    void write(std::string message) override {
        const std::lock_guard lock(mutex_);
        if (status_) return;
        backlog_ += message.size();
        const grpc::Slice slice(message);
        output_.emplace_back(&slice, 1);
        sizes_.push_back(message.size());
        if (output_.size() == 1) StartWrite(&output_.front());
    }

    std::size_t backlog() override {
        const std::lock_guard lock(mutex_);
        return status_ ? 0 : backlog_;
    }

    void finish(int code, const std::string& message) override {
        const std::lock_guard lock(mutex_);
        if (!status_) status_.emplace(grpc::StatusCode(code), message);
        if (code != 0 && output_.size() > 1) output_.resize(1);
        if (output_.empty() && !std::exchange(isFinished_, true)) Finish(*status_);
    }

    void whenCancelled(std::function<void()> handler) override {
        const std::lock_guard lock(mutex_);
        isCancelled_ ? handler() : void(onCancel_ = std::move(handler));
    }

private:
    void OnReadDone(bool isRead) override {
        std::optional<std::string> message;
        if (grpc::Slice slice; isRead) {
            message.emplace();
            if (input_.DumpToSingleSlice(&slice).ok()) message->assign(slice.begin(), slice.end());
        }
        const std::lock_guard lock(mutex_);
        std::exchange(onRead_, nullptr)(std::move(message));
    }

    void OnWriteDone(bool isWritten) override {
        const std::lock_guard lock(mutex_);
        output_.pop_front();
        backlog_ -= sizes_.front();
        sizes_.pop_front();
        if (!isWritten) output_.clear();
        if (!isWritten) return OnCancel();
        if (!output_.empty()) return StartWrite(&output_.front());
        if (status_) finish(0, "");
    }

    void OnCancel() override {
        const std::lock_guard lock(mutex_);
        isCancelled_ = true;
        if (const auto handler = std::exchange(onCancel_, nullptr)) handler();
        finish(grpc::StatusCode::CANCELLED, "");
    }

    void OnDone() override {
        const auto last = std::move(self_);
        const std::lock_guard lock(mutex_);
        onCancel_ = nullptr;
    }

    std::shared_ptr<Reactor> self_;  ///< Until gRPC is done with it.
    std::recursive_mutex mutex_;
    ByteBuffer input_;
    std::deque<ByteBuffer> output_;  ///< The first is being written.
    std::deque<std::size_t> sizes_;
    std::size_t backlog_ = 0;
    std::function<void(std::optional<std::string>)> onRead_;
    std::function<void()> onCancel_;
    std::optional<grpc::Status> status_;
    bool isFinished_ = false;
    bool isCancelled_ = false;
};

/// gRPC's own file watcher aborts on an empty file, and takes a certificate without its key. Its
/// C++ interface has no other way to change certificates, so this uses the C interface.
class Credentials final : public grpc::ServerCredentials {
public:
    explicit Credentials(const Door& door) : latest_(door.certificates) {}

    void SetAuthMetadataProcessor(
        const std::shared_ptr<grpc::AuthMetadataProcessor>& /*processor*/) override {}

private:
    int AddPortToServer(const std::string& address, grpc_server* server) override {
        const auto request = latest_()->clientCa.empty()
                                 ? GRPC_SSL_DONT_REQUEST_CLIENT_CERTIFICATE
                                 : GRPC_SSL_REQUEST_CLIENT_CERTIFICATE_AND_VERIFY;
        auto* credentials = grpc_ssl_server_credentials_create_with_options(
            grpc_ssl_server_credentials_create_options_using_config_fetcher(request, fetch, this));
        const int port = grpc_server_add_http2_port(server, address.c_str(), credentials);
        grpc_server_credentials_release(credentials);
        return port;
    }

    static grpc_ssl_certificate_config_reload_status fetch(
        void* context, grpc_ssl_server_certificate_config** config) {
        auto& self = *static_cast<Credentials*>(context);
        const std::lock_guard lock(self.mutex_);
        const auto latest = self.latest_();
        if (std::exchange(self.given_, latest) == latest)
            return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_UNCHANGED;
        const grpc_ssl_pem_key_cert_pair pair{latest->key.c_str(), latest->chain.c_str()};
        // gRPC aborts without roots, even where it asks no client for a certificate.
        const auto& roots = latest->clientCa.empty() ? latest->chain : latest->clientCa;
        *config = grpc_ssl_server_certificate_config_create(roots.c_str(), &pair, 1);
        return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_NEW;
    }

    std::function<std::shared_ptr<const Certificates>()> latest_;
    std::mutex mutex_;
    std::shared_ptr<const Certificates> given_;
};

/// On the wire, a call with one message each way is a stream too.
class Server : public grpc::Service {
public:
    explicit Server(const Door& door) : credentials(std::make_shared<Credentials>(door)) {
        int index = 0;
        for (const char* name : door.methods) {
            AddMethod(new grpc::internal::RpcServiceMethod(
                name, grpc::internal::RpcMethod::BIDI_STREAMING, nullptr));
            MarkMethodRawCallback(
                index++, new grpc::internal::CallbackBidiHandler<ByteBuffer, ByteBuffer>(
                             [name, onCall = door.onCall](grpc::CallbackServerContext* context) {
                                 const auto call = Reactor::start(name, *context);
                                 onCall(call);
                                 return call.get();
                             }));
        }
    }
    Server(const Server&) = delete;
    Server& operator=(const Server&) = delete;
    ~Server() override {
        if (running) running->Shutdown(std::chrono::system_clock::now());
    }

    std::shared_ptr<Credentials> credentials;
    std::unique_ptr<grpc::Server> running;
};

}  // namespace

extern "C" __attribute__((visibility("default"))) void backplaneOpenDoor(
    const Door& door, std::shared_ptr<void>& result) {
    grpc::reflection::InitProtoReflectionServerBuilderPlugin();
    const auto server = std::make_shared<Server>(door);
    grpc::ServerBuilder builder;
    builder.AddListeningPort(door.address, server->credentials);
    builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
    builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, keepaliveMilliseconds);
    builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_MIN_RECV_PING_INTERVAL_WITHOUT_DATA_MS,
                               shortestPingMilliseconds);
    builder.AddChannelArgument(GRPC_ARG_MAX_CONCURRENT_STREAMS, maxCallsOfAConnection);
    builder.AddChannelArgument(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS,
                               int(door.handshakeSeconds * 1000));
    builder.SetMaxReceiveMessageSize(int(std::min<std::size_t>(door.maxMessageBytes, INT_MAX)));
    builder.RegisterService(server.get());
    server->running = builder.BuildAndStart();
    if (server->running) result = server;
}

}  // namespace backplane::server::rpc
