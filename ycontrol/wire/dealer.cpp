#include "base/descriptor.hpp"
#include "base/log.hpp"
#include "base/text.hpp"
#include "ycontrol/wire/socket_pump.hpp"

namespace backplane::ycontrol {
namespace {

using namespace std::chrono_literals;

constexpr int refusals = ZMQ_EVENT_HANDSHAKE_FAILED_AUTH | ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL |
                         ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL;

/// A socket that serves one connection.
struct Connection {
    zmq::socket_t socket;
    zmq::socket_t events;
    QueuedBytes queued = std::make_shared<std::atomic<std::size_t>>(0);
    std::optional<SocketPump> pump{};
    std::optional<SocketPump> eventPump{};

    explicit Connection(zmq::context_t& context)
        : socket(context, zmq::socket_type::dealer),
          events(monitor(context, socket,
                         ZMQ_EVENT_HANDSHAKE_SUCCEEDED | ZMQ_EVENT_DISCONNECTED | refusals)) {}
    Connection(const Connection&) = delete;
    Connection& operator=(const Connection&) = delete;
    ~Connection() { zmq_socket_monitor(socket.handle(), nullptr, 0); }
};

}  // namespace

class Dealer::State {
public:
    State(base::Loop& loop, std::string endpoint, SocketOptions options, std::string serverKey,
          Handlers handlers)
        : loop_(loop),
          endpoint_(std::move(endpoint)),
          options_(std::move(options)),
          serverKey_(std::move(serverKey)),
          handlers_(std::move(handlers)),
          retry_(loop) {
        checkEndpoint(endpoint_, options_);
        connect();
    }

    bool send(std::string frame) {
        if (!isUp_ || *connection_->queued > options_.maxQueuedBytes) return false;
        connection_->pump->poke();
        return sendFrame(connection_->socket, counted(std::move(frame), connection_->queued));
    }

    std::optional<std::string> receive(base::Duration limit) {
        if (!isUp_) return std::nullopt;
        connection_->pump->poke();
        connection_->eventPump->poke();
        std::array<zmq_pollitem_t, 2> items{{{connection_->socket.handle(), 0, ZMQ_POLLIN, 0},
                                             {connection_->events.handle(), 0, ZMQ_POLLIN, 0}}};
        const auto wait =
            std::max<long>(0, std::chrono::ceil<std::chrono::milliseconds>(limit).count());
        while (zmq_poll(items.data(), items.size(), wait) < 0 && zmq_errno() == EINTR) {
        }
        zmq::message_t frame;
        if (items[1].revents != 0 || !receiveFrame(connection_->socket, frame)) return std::nullopt;
        return frame.to_string();
    }

    void reconnect(base::Duration delay) {
        if (connection_) connection_->socket.set(zmq::sockopt::linger, 0);
        connection_.reset();
        retry_.start(delay, [this] { connect(); });
        if (std::exchange(isUp_, false)) handlers_.disconnected();
    }

private:
    void connect() {
        auto connection = std::make_unique<Connection>(context_);
        auto& socket = connection->socket;
        configure(socket, options_);
        socket.set(zmq::sockopt::routing_id, base::randomToken());
        socket.set(zmq::sockopt::reconnect_ivl, 50);
        socket.set(zmq::sockopt::ipv6, endpoint_.starts_with("tcp://["));
        if (options_.keys && endpoint_.starts_with("tcp://")) {
            socket.set(zmq::sockopt::curve_serverkey, serverKey_);
            socket.set(zmq::sockopt::curve_publickey, options_.keys->publicKey);
            socket.set(zmq::sockopt::curve_secretkey, options_.keys->secretKey);
        }
        if (zmq_connect(socket.handle(), endpoint_.c_str()) != 0)
            throw base::systemError("cannot connect to " + endpoint_);
        connection->pump.emplace(loop_, socket, [this] { return takeMessage(); });
        connection->eventPump.emplace(loop_, connection->events, [this] { return takeEvent(); });
        connection_ = std::move(connection);
    }

    bool takeMessage() {
        zmq::message_t frame;
        if (!receiveFrame(connection_->socket, frame)) return false;
        handlers_.message(frame.to_string_view());
        return true;
    }

    bool takeEvent() {
        const auto event = nextEvent(connection_->events);
        if (!event) return false;
        if (event->kind == ZMQ_EVENT_HANDSHAKE_SUCCEEDED) {
            isUp_ = true;
            wasRefused_ = false;
            handlers_.connected();
            return true;
        }
        const bool refused = (event->kind & refusals) != 0;
        if (refused && !std::exchange(wasRefused_, true)) {
            log::warning(
                "{} did not accept the connection: {}; trying again", endpoint_,
                event->kind == ZMQ_EVENT_HANDSHAKE_FAILED_AUTH
                    ? "it does not know this key, so add the public key to its --subsys-keys"
                    : "the handshake failed, so check --key and --server-key");
        }
        reconnect(refused ? 500ms : 20ms);
        return true;
    }

    base::Loop& loop_;
    std::string endpoint_;
    SocketOptions options_;
    std::string serverKey_;
    Handlers handlers_;
    zmq::context_t context_;
    std::unique_ptr<Connection> connection_;
    base::Timer retry_;
    bool isUp_ = false;
    bool wasRefused_ = false;
};

Dealer::Dealer(base::Loop& loop, std::string endpoint, SocketOptions options, std::string serverKey,
               Handlers handlers)
    : state_(std::make_unique<State>(loop, std::move(endpoint), std::move(options),
                                     std::move(serverKey), std::move(handlers))) {}

Dealer::~Dealer() = default;

bool Dealer::send(std::string frame) { return state_->send(std::move(frame)); }
std::optional<std::string> Dealer::receive(base::Duration limit) { return state_->receive(limit); }
void Dealer::reconnect(base::Duration delay) { state_->reconnect(delay); }

}  // namespace backplane::ycontrol
