#include "server/http/listener.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "base/text.hpp"
#include "server/http/login.hpp"
#include "server/http/wire.hpp"

namespace backplane::server::http {
namespace {

using namespace std::chrono_literals;
using base::Clock;

constexpr auto lingerTime = 5s;
constexpr auto heartbeat = 30s;

/// The client has closed the connection, or has left it idle.
struct Gone {};

std::string originOf(const Request& request, const Options& options) {
    const auto host = request.header("host");
    if (!host && request.isLegacy)
        return fmt::format("https://{}:{}", options.address, options.restconfPort);
    const auto fits = [](unsigned char c) {
        return std::isalnum(c) != 0 ||
               std::string_view(".-_:[]%").find(char(c)) != std::string_view::npos;
    };
    if (!host || host->empty() || host->size() > 300 || !std::ranges::all_of(*host, fits))
        throw Refusal(400, ErrorTag::MalformedMessage,
                      "the request needs one Host header with a host's name");
    return "https://" + std::string(*host);
}

/// A browser sends its user's login with a request that any other site has made up.
void requireSameSite(const Request& request) {
    const auto origin = request.header("origin");
    if (origin && !request.isRead() &&
        base::lowerCase(*origin) != base::lowerCase(request.client.origin))
        throw Refusal(403, ErrorTag::AccessDenied,
                      "a page from " + base::inQuotes(*origin) + " may not write to this server");
}

std::string eventFrom(std::string_view data) {
    std::string event = "data: ";
    for (const char c : data)
        event += c == '\n' ? std::string_view("\ndata: ") : std::string_view(&c, 1);
    return event + "\n\n";
}

/// Serves one request at a time, and reads no more until the client has taken the answer.
class Connection {
public:
    Connection(Runtime& runtime, const Options& options, Passwords& passwords, Site site,
               TlsPeer peer)
        : runtime_(runtime),
          options_(options),
          site_(std::move(site)),
          address_(peer.address),
          login_(runtime, passwords, peer.user),
          stream_(runtime.loop, std::move(peer.socket)),
          timer_(runtime.loop) {
        ++runtime_.metrics.httpConnections;
    }
    ~Connection() { --runtime_.metrics.httpConnections; }

    Task<> run() {
        try {
            for (bool goesOn = true; goesOn;) goesOn = co_await exchange();
        } catch (const Gone&) {
            log::debug("the HTTPS client at {} has left", address_);
        }
    }

private:
    [[nodiscard]] base::Duration patience() const { return base::seconds(options_.requestTimeout); }

    /// Returns false at the deadline.
    Task<bool> receive(Clock::time_point deadline) {
        const Future<> woken(runtime_.loop);
        woken_ = woken;
        if (!std::exchange(isReading_, true)) {
            stream_.read([this](std::string_view bytes) {
                input_ += bytes;
                isReading_ = false;
                hasEnded_ = bytes.empty();
                woken_.set();
            });
        }
        timer_.start(deadline - Clock::now(), [woken] { woken.set(); });
        std::ignore = co_await woken;
        const bool isLate = isReading_ || Clock::now() > deadline;
        if (hasEnded_) throw Gone();
        co_return !isLate;
    }

    /// A client may take a long answer slowly, but may not stop.
    Task<> drain() {
        stream_.flush();
        while (const auto left = stream_.queued()) {
            const Future<> woken(runtime_.loop);
            stream_.whenDrained([woken] { woken.set(); });
            timer_.start(patience(), [woken] { woken.set(); });
            std::ignore = co_await woken;
            if (stream_.queued() >= left) throw Gone();
        }
    }

    void writeChunk(std::string text) {
        stream_.write(fmt::format("{:x}\r\n", text.size()));
        stream_.write(std::move(text));
        stream_.write("\r\n");
    }

    Task<> sendPart(const Request& request, const Response& head, std::string part) {
        if (!std::exchange(isInBody_, true)) stream_.write(headOf(head, request, true));
        if (request.method == "GET") writeChunk(std::move(part));
        co_await drain();
        if (stream_.hasLostPeer()) throw Gone();
    }

    [[nodiscard]] Refusal tooSlow() const {
        return {408, ErrorTag::OperationFailed,
                fmt::format("the request did not arrive within {} s (--request-timeout)",
                            options_.requestTimeout)};
    }

    /// The body is read only once the user is known.
    Task<> read(Request& request, Parser& parser) {
        auto deadline = Clock::now() + patience();
        for (bool hasBegun = false;;) {
            if (!input_.empty() && !std::exchange(hasBegun, true))
                deadline = Clock::now() + patience();
            if (parser.readHead(input_)) break;
            const bool isInTime = co_await receive(deadline);
            if (!isInTime && !hasBegun) throw Gone();
            if (!isInTime) throw tooSlow();
        }
        if (runtime_.metrics.httpConnections > options_.maxSessions && !isAdmitted_) {
            request.keepsAlive = false;
            throw Refusal(503, ErrorTag::ResourceDenied,
                          fmt::format("{} connections are open already (--max-sessions)",
                                      options_.maxSessions));
        }
        isAdmitted_ = true;
        request.client.origin = originOf(request, options_);
        const auto left = deadline - Clock::now();
        request.client.user = co_await login_.userOf(request);
        deadline = Clock::now() + left;
        requireSameSite(request);
        if (const auto expectation = request.header("expect"); expectation && !request.isLegacy) {
            if (base::lowerCase(*expectation) != "100-continue")
                throw Refusal(417, ErrorTag::OperationNotSupported,
                              "the only Expect is 100-continue");
            stream_.write("HTTP/1.1 100 Continue\r\n\r\n");
            stream_.flush();
        }
        while (!parser.readBody(input_)) {
            const bool isInTime = co_await receive(deadline);
            if (!isInTime) throw tooSlow();
        }
    }

    /// Returns true if another request may follow.
    Task<bool> exchange() {
        Request request{.client = {"", address_, Protocol::Restconf}};
        Parser parser(request, options_.maxMessageSize);
        Response response;
        try {
            co_await read(request, parser);
            if (request.isRead() && !request.isLegacy) {
                request.sendPart = [&](const Response& head, std::string part) {
                    return sendPart(request, head, std::move(part));
                };
            }
            response = co_await site_.serve(request);
        } catch (const Gone&) {
            throw;
        } catch (...) {
            if (isOutcomeUnknown(currentErrors())) throw Gone();
            response = site_.refuse(request);
        }
        ++runtime_.metrics.httpRequests[response.status];
        log::debug("{} {} from {}: {}", request.method, request.path, address_, response.status);
        const bool streams = response.events && request.method == "GET";
        request.keepsAlive &= parser.isDone() && !streams;
        if (std::exchange(isInBody_, false)) {
            if (response.status != 200) throw Gone();
            if (request.method == "GET") {
                writeChunk(std::move(response.body));
                writeChunk("");
            }
        } else {
            stream_.write(headOf(response, request, bool(response.events)));
            if (request.method != "HEAD") stream_.write(std::move(response.body));
        }
        if (streams) co_await streamEvents(request, response);
        co_await drain();
        // Closing on unread input would reset the connection, and could lose the answer.
        for (const auto end = Clock::now() + lingerTime; !parser.isDone() && Clock::now() < end;
             input_.clear())
            std::ignore = co_await receive(end);
        // Requests that were sent ahead take turns with other clients'.
        if (!input_.empty()) co_await runtime_.tasks.sleep({});
        co_return request.keepsAlive;
    }

    Task<> streamEvents(const Request& request, const Response& response) {
        const auto sendChunk = [&](const std::string& text) {
            request.isLegacy ? stream_.write(text) : writeChunk(text);
            stream_.flush();
        };
        bool isOver = false;
        const auto isClogged = [&] { return stream_.queued() > options_.maxSessionQueue; };
        Feed feed;
        feed.end = [&] {
            isOver = true;
            woken_.set();
        };
        feed.send = [&](std::string_view data) {
            if (!isOver) sendChunk(eventFrom(data));
            if (isClogged()) feed.end();
        };
        feed.backlog = [this] { return stream_.queued(); };
        auto subscription = response.events(feed);
        stream_.flush();
        while (!isOver) {
            const bool hasSpoken = co_await receive(Clock::now() + heartbeat);
            input_.clear();
            // A comment shows a dead peer, and keeps middleboxes from closing the connection.
            if (!hasSpoken && !isOver) sendChunk(":\n\n");
        }
        subscription.reset();
        if (!isClogged()) co_return sendChunk("");
        log::warning("{} at {} leaves its events unread (--max-session-queue), and is dropped",
                     request.client.user, address_);
        throw Gone();
    }

    Runtime& runtime_;
    const Options& options_;
    Site site_;
    std::string address_;
    Login login_;
    Stream stream_;
    base::Timer timer_;
    std::string input_;
    Future<> woken_{runtime_.loop};
    bool isReading_ = false;
    bool hasEnded_ = false;
    bool isAdmitted_ = false;
    bool isInBody_ = false;  ///< A part of the current answer has been sent.
};

Task<> converse(Runtime& runtime, const Options& options, Passwords& passwords, Site site,
                TlsPeer peer) {
    // As many again may connect, to be told that there is no room.
    if (runtime.metrics.httpConnections >= 2 * options.maxSessions) co_return;
    Connection connection(runtime, options, passwords, site, std::move(peer));
    co_await connection.run();
}

}  // namespace

std::shared_ptr<void> listen(Runtime& runtime, const Options& options, Tls& tls,
                             Passwords& passwords, Site site) {
    return tls.listen(options.restconfPort, [&runtime, &options, &passwords, site](TlsPeer peer) {
        return converse(runtime, options, passwords, site, std::move(peer));
    });
}

}  // namespace backplane::server::http
