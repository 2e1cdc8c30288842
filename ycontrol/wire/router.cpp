#include <sys/stat.h>

#include <algorithm>
#include <deque>
#include <unordered_map>

#include "base/descriptor.hpp"
#include "base/log.hpp"
#include "ycontrol/wire/socket_pump.hpp"

namespace backplane::ycontrol {
namespace {

constexpr int framesPerMessage = 256;

std::string property(zmq::message_t& frame, const char* name) {
    const char* value = zmq_msg_gets(frame.handle(), name);
    return value != nullptr ? value : "";
}

}  // namespace

class Router::State {
public:
    State(base::Loop& loop, const SocketOptions& options, Handlers handlers)
        : options_(options),
          handlers_(std::move(handlers)),
          events_(monitor(context_, socket_, ZMQ_EVENT_ACCEPTED | ZMQ_EVENT_DISCONNECTED)),
          pump_(loop, socket_, [this] { return takeMessage(); }),
          eventPump_(loop, events_, [this] { return takeEvent(); }),
          keyPump_(loop, keyChecks_, [this] { return checkKey(); }) {
        // A paced link must always have room for its window.
        options_.maxQueuedBytes = std::max(options_.maxQueuedBytes, std::size_t(1) << 20U);
        configure(socket_, options);
        socket_.set(zmq::sockopt::maxmsgsize, static_cast<std::int64_t>(options.maxMessageBytes));
        socket_.set(zmq::sockopt::router_mandatory, true);
        socket_.set(zmq::sockopt::backlog, 1024);
        keyChecks_.set(zmq::sockopt::linger, 0);
        keyChecks_.bind("inproc://zeromq.zap.01");
    }
    State(const State&) = delete;
    State& operator=(const State&) = delete;
    ~State() { zmq_socket_monitor(socket_.handle(), nullptr, 0); }

    /// Options count from the moment of each bind, so that CURVE applies to tcp:// alone.
    void bind(const std::string& endpoint, unsigned ipcMode) {
        checkEndpoint(endpoint, options_);
        const bool isIpc = endpoint.starts_with("ipc://");
        const auto path = endpoint.substr(6);
        if (isIpc) base::requireUnusedSocket(path);
        if (!isIpc && options_.keys)
            socket_.set(zmq::sockopt::curve_secretkey, options_.keys->secretKey);
        socket_.set(zmq::sockopt::curve_server, !isIpc && options_.keys);
        socket_.set(zmq::sockopt::ipv6, path.starts_with('['));
        // ZeroMQ binds to addresses and interfaces, not to host names.
        const auto address = path.starts_with("localhost:") && !isIpc
                                 ? "tcp://127.0.0.1" + path.substr(9)
                                 : endpoint;
        if (zmq_bind(socket_.handle(), address.c_str()) != 0)
            throw base::systemError("cannot listen on " + endpoint);
        if (isIpc) ::chmod(path.c_str(), ipcMode);
    }

    bool send(const std::string& route, std::string bytes) {
        const auto found = links_.find(route);
        if (found == links_.end() || *found->second.queued > options_.maxQueuedBytes) return false;
        pump_.poke();
        if (!sendFrame(socket_, zmq::message_t(route), true)) return false;
        return sendFrame(socket_, counted(std::move(bytes), found->second.queued));
    }

private:
    struct Link {
        Peer peer;
        int descriptor;
        QueuedBytes queued = std::make_shared<std::atomic<std::size_t>>(0);
        std::deque<zmq::message_t> inbox{};
        std::size_t inboxBytes = 0;
    };

    /// Frames move to their link's inbox faster than any peer can send, so that the inbox's limit
    /// also bounds ZeroMQ's queue. Links then take turns.
    bool takeMessage() {
        for (int i = 0; i < framesPerMessage && readFrame(); ++i) {
        }
        if (ready_.empty()) return false;
        const auto link = links_.find(ready_.front());
        ready_.pop_front();
        if (link == links_.end() || link->second.inbox.empty()) return true;
        const auto frame = std::move(link->second.inbox.front());
        link->second.inbox.pop_front();
        link->second.inboxBytes -= frame.size() + sizeof frame;
        if (!link->second.inbox.empty()) ready_.push_back(link->first);
        handlers_.message(link->second.peer, frame.to_string_view());
        return true;
    }

    bool readFrame() {
        zmq::message_t head;
        zmq::message_t frame;
        if (!receiveFrame(socket_, head)) return false;
        // A peer may put an empty frame first, as REQ sockets do; the message is the last one.
        while (receiveFrame(socket_, frame) && frame.more()) {
        }
        const auto route = head.to_string();
        auto* link = linkOf(route, frame);
        if (link == nullptr) return true;
        if (link->inboxBytes > options_.maxQueuedBytes) {
            log::warning(
                "a sub-agent at {} sends more than the server can take (--max-subsys-queue), and "
                "is dropped",
                link->peer.address);
            drop(route);
            return true;
        }
        if (link->inbox.empty()) ready_.push_back(route);
        link->inboxBytes += frame.size() + sizeof frame;
        link->inbox.push_back(std::move(frame));
        return true;
    }

    Link* linkOf(const std::string& route, zmq::message_t& frame) {
        const int descriptor = zmq_msg_get(frame.handle(), ZMQ_SRCFD);
        const auto key = options_.keys ? property(frame, "User-Id") : "";
        const auto known = links_.find(route);
        if (known != links_.end() && known->second.descriptor == descriptor &&
            known->second.peer.key == key) {
            return &known->second;
        }
        // A descriptor's number is used again, so the end of its last connection must be seen
        // first.
        while (takeEvent()) {
        }
        const auto open = routes_.find(descriptor);
        if (open == routes_.end()) return nullptr;
        drop(std::exchange(open->second, route));
        drop(route);
        open->second = route;
        const auto address = property(frame, "Peer-Address");
        const bool isLocal = address.empty() || address.starts_with("localhost") ||
                             address.starts_with(':') != address.starts_with("::");
        return &links_.emplace(route, Link{{route, isLocal ? "local" : address, key}, descriptor})
                    .first->second;
    }

    void drop(const std::string& route) {
        const auto found = links_.find(route);
        if (found == links_.end()) return;
        if (const auto open = routes_.find(found->second.descriptor);
            open != routes_.end() && open->second == route) {
            open->second.clear();
        }
        links_.erase(found);
        handlers_.disconnected(route);
    }

    bool takeEvent() {
        const auto event = nextEvent(events_);
        if (!event) return false;
        if (const auto closed = routes_.extract(event->descriptor)) drop(closed.mapped());
        if (event->kind == ZMQ_EVENT_ACCEPTED) routes_.emplace(event->descriptor, "");
        return true;
    }

    /// Answers one request of ZAP (ZeroMQ RFC 27), and names the peer after its key.
    bool checkKey() {
        std::vector<std::string> request;
        for (zmq::message_t frame;
             (request.empty() || frame.more()) && receiveFrame(keyChecks_, frame);) {
            request.push_back(frame.to_string());
        }
        if (request.empty()) return false;
        request.resize(7);
        std::array<char, 41> key{};
        if (request[5] == "CURVE" && request[6].size() == 32) {
            zmq_z85_encode(key.data(), reinterpret_cast<const std::uint8_t*>(request[6].data()),
                           32);
        }
        const bool admitted = key[0] != 0 && handlers_.admits(key.data(), request[3]);
        const std::array<std::string, 6> reply{"1.0", request[1], admitted ? "200" : "400",
                                               "",    key.data(), ""};
        return std::ranges::all_of(reply, [&](const std::string& part) {
            return sendFrame(keyChecks_, zmq::message_t(part), &part != &reply.back());
        });
    }

    SocketOptions options_;
    Handlers handlers_;
    zmq::context_t context_;
    zmq::socket_t socket_{context_, zmq::socket_type::router};
    zmq::socket_t keyChecks_{context_, zmq::socket_type::rep};
    zmq::socket_t events_;
    SocketPump pump_;
    SocketPump eventPump_;
    SocketPump keyPump_;
    std::unordered_map<std::string, Link> links_;
    std::deque<std::string> ready_;  ///< The routes whose inboxes have frames.
    std::unordered_map<int, std::string>
        routes_;  ///< By open descriptor; empty until the peer speaks.
};

Router::Router(base::Loop& loop, const std::vector<std::string>& endpoints,
               const SocketOptions& options, unsigned ipcMode, Handlers handlers)
    : state_(std::make_unique<State>(loop, options, std::move(handlers))) {
    for (const auto& endpoint : endpoints) state_->bind(endpoint, ipcMode);
}

Router::~Router() = default;

bool Router::send(const std::string& route, std::string frame) {
    return state_->send(route, std::move(frame));
}

}  // namespace backplane::ycontrol
