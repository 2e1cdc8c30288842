#include "server/netconf/session.hpp"

#include <algorithm>

#include "base/escape.hpp"
#include "base/log.hpp"
#include "model/syntax/indent.hpp"
#include "server/netconf/rpc.hpp"
#include "server/service/error_text.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Element;

constexpr std::string_view base10 = "urn:ietf:params:netconf:base:1.0";
constexpr std::string_view base11 = "urn:ietf:params:netconf:base:1.1";
constexpr std::string_view privateCandidate =
    "urn:ietf:params:netconf:capability:private-candidate:1.0";
constexpr auto lingerTime = std::chrono::seconds(5);
constexpr int requestsPerTurn = 16;

/// RFC 6241 section 4.2: the reply carries every attribute of the request.
std::string echoedAttributes(const Element& rpc) {
    std::string out;
    std::set<std::string_view> declared{"", "xml"};
    for (const auto& scope : model::Chain<model::Namespace>{rpc.scope()}) {
        if (declared.insert(scope.prefix).second)
            base::appendXmlAttribute(out, fmt::format("xmlns:{}", scope.prefix), scope.uri);
    }
    for (const auto& attribute : model::Chain<model::Attribute>{rpc.attributes()}) {
        base::appendXmlAttribute(out,
                                 attribute.prefix.empty()
                                     ? std::string(attribute.name)
                                     : fmt::format("{}:{}", attribute.prefix, attribute.name),
                                 attribute.value);
    }
    return out;
}

const Element& operationIn(const Element& rpc) {
    if (rpc.name() != "rpc" || (rpc.ns() != netconfNs && !rpc.ns().empty())) {
        throw Error(ErrorTag::UnknownElement, fmt::format("expected rpc in namespace {}, not {}",
                                                          netconfNs, base::inQuotes(rpc.name())))
            .layer("rpc")
            .with("bad-element", std::string(rpc.name()));
    }
    if (!rpc.attribute(netconfNs, "message-id")) {
        throw Error(ErrorTag::MissingAttribute, "rpc needs the attribute message-id")
            .layer("rpc")
            .with("bad-attribute", "message-id")
            .with("bad-element", "rpc");
    }
    if (rpc.first == nullptr)
        throw Error(ErrorTag::MissingElement, "rpc holds no operation")
            .layer("rpc")
            .with("bad-element", "rpc");
    if (rpc.first->next == nullptr) return *rpc.first;
    throw Error(ErrorTag::UnknownElement, "rpc holds more than one operation")
        .layer("rpc")
        .with("bad-element", std::string(rpc.first->next->name()));
}

std::string replyTag(const std::string& attributes) {
    return fmt::format("<rpc-reply xmlns=\"{}\"{}>", netconfNs, attributes);
}

}  // namespace

Session::Session(Sessions& owner, Socket socket, Client who, std::string transportIdentity)
    : sessions(owner),
      client(std::move(who)),
      id(client.session.value()),
      transport(std::move(transportIdentity)),
      stream_(sessions.runtime.loop, std::move(socket)),
      deframer_(sessions.options.maxMessageSize),
      timer_(sessions.runtime.loop) {}

void Session::start() {
    std::string list;
    for (const auto& capability : sessions.capabilities)
        list += base::xmlLeaf("capability", capability);
    send({R"(<?xml version="1.0" encoding="UTF-8"?>)",
          base::xmlElement("hello",
                           base::xmlElement("capabilities", list) +
                               base::xmlLeaf("session-id", std::to_string(id)),
                           netconfNs)});
    timer_.start(base::seconds(sessions.options.helloTimeout), [this] {
        endReply("", errorsXml({Error(ErrorTag::OperationFailed,
                                      fmt::format("no hello came within {} s (--hello-timeout)",
                                                  sessions.options.helloTimeout))}));
        end("timeout");
    });
    pump();
}

void Session::count(std::uint32_t Counters::*counter) {
    ++(counters.*counter);
    ++(sessions.counters.*counter);
}

void Session::sendChunk(std::vector<std::string> parts) {
    std::size_t size = 0;
    for (const auto& part : parts) size += part.size();
    stream_.write(base::frameHead(size, isChunked_));
    for (auto& part : parts) stream_.write(std::move(part));
}

void Session::send(std::vector<std::string> parts) {
    if (settings.indent != 0) parts = {model::indented(base::join(parts, ""), settings.indent)};
    sendChunk(std::move(parts));
    stream_.write(base::frameTail(isChunked_));
    stream_.flush();
}

Task<> Session::sendPart(std::string part) {
    std::vector<std::string> parts(2);
    if (!std::exchange(isInReply_, true)) parts[0] = replyTag(replyAttributes);
    parts[1] = std::move(part);
    if (!*client.hasLeft) sendChunk(std::move(parts));
    stream_.flush();
    // Once the client has stopped, the rest is queued, so that the read lets go of its snapshot.
    base::Timer patience(sessions.runtime.loop);
    while (const auto left = isStalled_ || *client.hasLeft ? 0 : stream_.queued()) {
        const auto woken = partTaken_.emplace(sessions.runtime.loop);
        stream_.whenDrained([woken] { woken.set(); });
        patience.start(base::seconds(sessions.options.requestTimeout), [woken] { woken.set(); });
        std::ignore = co_await woken;
        isStalled_ = stream_.queued() >= left;
    }
    if (isStalled_ && !*client.hasLeft && stream_.queued() > sessions.options.maxSessionQueue) {
        log::warning("session {} of {} leaves a reply unread (--max-session-queue), and is dropped",
                     id, client.user);
        end("dropped");
    }
    if (*client.hasLeft || stream_.hasLostPeer())
        throw Error(ErrorTag::OperationFailed, "the session has ended");
}

void Session::endReply(const std::string& attributes, std::string body) {
    isStalled_ = false;
    if (*client.hasLeft) return;
    std::vector<std::string> parts(3, "</rpc-reply>");
    parts[0] = std::exchange(isInReply_, false) ? "" : replyTag(attributes);
    parts[1] = std::move(body);
    send(std::move(parts));
    replyBytes_ = stream_.queued();
    heldBytes_ = 0;
    for (auto& notification : std::exchange(heldBack_, {})) send({std::move(notification)});
}

std::string Session::errorsXml(std::vector<Error> errors) {
    count(&Counters::outRpcErrors);
    std::string body;
    for (auto& error : errors) {
        if (error.tag == ErrorTag::MalformedMessage) error.type = "rpc";
        // RFC 6241 appendix A: that tag is new in base:1.1.
        if (error.tag == ErrorTag::MalformedMessage && hasHello_ && !isChunked_)
            error = Error(ErrorTag::OperationFailed, error.describe()).layer("rpc");
        body += base::xmlElement("rpc-error", errorXml(sessions.service.schema(), error));
    }
    return body;
}

std::size_t Session::unreadNotifications() const {
    return isInReply_ ? heldBytes_ : stream_.queued() - std::min(stream_.queued(), replyBytes_);
}

void Session::notify(base::Time time, const model::Node& root, const model::PrintOptions& options) {
    auto how = options;
    how.withMarks = takesMarks;
    sendNotification(notificationText(false, time, root, how));
}

push::Outlet Session::outlet() {
    return {[this](std::string text) { sendNotification(std::move(text)); },
            [this] { return unreadNotifications(); }, [] {},
            [this](base::Callback next) { afterReply = std::move(next); }, takesMarks};
}

void Session::sendNotification(std::string text) {
    const auto isClogged = [this] {
        return unreadNotifications() > sessions.options.maxSessionQueue;
    };
    if (isClogged()) return;
    count(&Counters::outNotifications);
    isInReply_ ? void(heldBytes_ += heldBack_.emplace_back(std::move(text)).size())
               : send({std::move(text)});
    if (!isClogged()) return;
    log::warning(
        "session {} of {} leaves its notifications unread (--max-session-queue), and is dropped",
        id, client.user);
    timer_.start({}, [this] { end("dropped"); });
}

void Session::takeHello(const std::string& text) {
    const auto document = model::Document::fromXml(text, {unsigned(sessions.options.maxDepth)});
    const auto& hello = document.root();
    const auto* list = hello.name() == "hello" ? hello.child("capabilities") : nullptr;
    if (list == nullptr)
        throw Error(ErrorTag::MalformedMessage,
                    "the first message must be a hello with capabilities");
    if (hello.child("session-id") != nullptr)
        throw Error(ErrorTag::MalformedMessage, "a client's hello must not have a session-id");
    std::set<std::string_view> offered;
    for (const auto& capability : list->children())
        offered.insert(base::trim(capability.text().substr(0, capability.text().find('?'))));
    // Old clients give the namespace in place of the capability.
    if (!offered.contains(base11) && !offered.contains(base10) && !offered.contains(netconfNs)) {
        throw Error(ErrorTag::MalformedMessage,
                    fmt::format("the hello offers neither {} nor {}", base10, base11));
    }
    takesMarks = offered.contains(model::marksNs);
    client.hasPrivateCandidate = offered.contains(privateCandidate);
    isChunked_ = offered.contains(base11);
    deframer_.setChunked(isChunked_);
    hasHello_ = true;
    timer_.cancel();
    sessions.sessionService.publish("ietf-netconf-notifications", "netconf-session-start",
                                    client.xml());
}

void Session::pump() {
    const auto self = shared_from_this();
    if (std::exchange(isPumping_, true)) return;
    try {
        for (int handled = 0; !*client.hasLeft && !isBusy_; ++handled) {
            auto text = handled < requestsPerTurn ? deframer_.next() : std::nullopt;
            if (text && !hasHello_) {
                takeHello(*text);
            } else if (text) {
                isBusy_ = true;
                sessions.runtime.tasks.spawn(handle(self, std::move(*text)));
            } else if (handled == requestsPerTurn) {
                sessions.runtime.loop.post([weak = weak_from_this()] {
                    if (const auto alive = weak.lock()) alive->pump();
                });
                break;
            } else {
                stream_.read([this](std::string_view bytes) {
                    deframer_.feed(bytes);
                    bytes.empty() ? end("dropped") : pump();
                });
                break;
            }
        }
    } catch (const Error& error) {
        log::warning("session {} of {} ends: {}", id, client.user, error.describe());
        endReply("", errorsXml({error}));
        end(hasHello_ ? "other" : "bad-hello");
    }
    isPumping_ = false;
}

Task<> Session::handle(std::shared_ptr<Session> self, std::string text) {
    auto& sessions = self->sessions;
    self->replyAttributes.clear();
    std::string body;
    bool isRpc = false;
    try {
        const auto limits =
            sessions.service.permissionsOf(self->client)->requestLimits(sessions.options.maxDepth);
        std::optional<model::Document> document;
        co_await sessions.runtime.slices.run(
            {}, [&] { document = model::Document::fromXml(text, limits); });
        std::string().swap(text);
        const auto& root = document.value().root();
        self->replyAttributes = echoedAttributes(root);
        Rpc rpc{*self,
                sessions.options,
                sessions.service,
                sessions.sessionService,
                self->client,
                operationIn(root),
                root,
                body};
        isRpc = true;
        self->count(&Counters::inRpcs);
        const auto result = co_await execute(rpc);
        body += body.empty() && result.empty() ? "<ok/>" : result;
    } catch (...) {
        if (!isRpc) self->count(&Counters::inBadRpcs);
        // What has been sent cannot be taken back, so the errors follow the data.
        if (!self->isInReply_) body.clear();
        auto errors = currentErrors();
        if (isOutcomeUnknown(errors)) self->end("other");
        if (!*self->client.hasLeft) body += self->errorsXml(std::move(errors));
    }
    self->endReply(self->replyAttributes, std::move(body));
    if (const auto next = std::exchange(self->afterReply, nullptr); next && !*self->client.hasLeft)
        next();
    if (*self->client.hasLeft) co_return;
    self->stream_.whenDrained([session = self.get()] {
        session->replyBytes_ = 0;
        session->isBusy_ = false;
        session->pump();
    });
}

void Session::end(const std::string& reason, std::uint32_t killedBy) {
    if (std::exchange(*client.hasLeft, true)) return;
    log::debug("session {} of {} ended: {}", id, client.user, reason);
    subscription.reset();
    sessions.subscriptions.endAllOf(client);
    if (partTaken_) partTaken_->set();
    sessions.sessionService.release(client);
    if (reason == "bad-hello") ++sessions.badHellos;
    if (reason == "dropped" || reason == "timeout" || reason == "other") ++sessions.dropped;
    if (hasHello_) {
        sessions.sessionService.publish(
            "ietf-netconf-notifications", "netconf-session-end",
            client.xml() +
                (killedBy != 0 ? base::xmlLeaf("killed-by", std::to_string(killedBy)) : "") +
                base::xmlLeaf("termination-reason", reason));
    }
    sessions.retire(id);
    const auto leave = [this](base::Duration delay) {
        timer_.start(delay, [this] { sessions.forget(id); });
    };
    leave(lingerTime);
    stream_.whenDrained([leave] { leave({}); });
}

Sessions::Sessions(Runtime& shared, const Options& flags, Service& served, SessionService& held,
                   push::Subscriptions& pushed)
    : runtime(shared),
      options(flags),
      service(served),
      sessionService(held),
      subscriptions(pushed),
      capabilities(capabilitiesOf(flags, served.schema())) {
    subscriptions.outletOf = [this](const Client& client) {
        const auto found = live.find(client.session.value());
        if (found == live.end()) throw Error(ErrorTag::OperationFailed, "the session has ended");
        if (found->second->subscription)
            throw Error(ErrorTag::OperationNotSupported,
                        "this session has used create-subscription")
                .layer("protocol");
        return found->second->outlet();
    };
}

void Sessions::renewCapabilities(const Client& cause) {
    const auto old = std::exchange(capabilities, capabilitiesOf(options, service.schema()));
    std::string changes;
    for (const auto& capability : capabilities)
        changes += std::ranges::count(old, capability) == 0
                       ? base::xmlLeaf("added-capability", capability)
                       : "";
    for (const auto& capability : old)
        changes += std::ranges::count(capabilities, capability) == 0
                       ? base::xmlLeaf("deleted-capability", capability)
                       : "";
    if (changes.empty()) return;
    sessionService.publish("ietf-netconf-notifications", "netconf-capability-change",
                           cause.changedBy() + changes);
    sessionService.publish("ietf-yang-library", "yang-library-update",
                           base::xmlLeaf("content-id", service.schema().fingerprint()));
}

Sessions::~Sessions() { runtime.tasks.clear(); }

void Sessions::open(Socket socket, const std::string& user, const std::string& address,
                    const std::string& transport) {
    if (live.size() >= options.maxSessions) {
        const Error error(
            ErrorTag::ResourceDenied,
            fmt::format("{} sessions are open already (--max-sessions)", live.size()));
        log::warning("refused a session of {}: {}", user, error.message);
        Stream stream(runtime.loop, std::move(socket));
        stream.write(replyTag("") +
                     base::xmlElement("rpc-error", errorXml(service.schema(), error)) +
                     "</rpc-reply>" + base::frameTail(false));
        stream.flush();
        return;
    }
    do {
        lastId_ = lastId_ % UINT32_MAX + 1;
    } while (live.contains(lastId_) || leaving_.contains(lastId_));
    const auto session = std::make_shared<Session>(
        *this, std::move(socket), Client{user, address, Protocol::Netconf, lastId_}, transport);
    live.emplace(lastId_, session);
    ++runtime.metrics.sessions;
    runtime.metrics.openSessions = live.size();
    session->start();
}

void Sessions::retire(std::uint32_t id) {
    leaving_.insert(live.extract(id));
    runtime.metrics.openSessions = live.size();
}

}  // namespace backplane::server
