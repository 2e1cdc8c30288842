#include "server/push/receiver.hpp"

#include <fmt/core.h>

#include "base/escape.hpp"
#include "base/log.hpp"
#include "model/tree/bind.hpp"
#include "server/push/updates.hpp"

namespace backplane::server::push {
namespace {

using base::xmlElement;
using base::xmlLeaf;
using Kind = telemetry::Update::Kind;

constexpr auto drainCheck = std::chrono::milliseconds(100);
constexpr const char* tooMuch = "ietf-subscribed-notifications:unsupportable-volume";
constexpr const char* noFilter = "ietf-subscribed-notifications:filter-unavailable";

}  // namespace

Receiver::Receiver(telemetry::Telemetry& telemetry, std::uint32_t number, Client owner, Terms given,
                   std::function<void()> forget)
    : id(number),
      client(std::move(owner)),
      terms(std::move(given)),
      telemetry_(telemetry),
      place_(telemetry.takePlace()),
      forget_(std::move(forget)),
      stop_(telemetry.runtime.loop),
      drain_(telemetry.runtime.loop) {
    stop_.start(base::seconds(telemetry.options.requestTimeout), [this] { end(); });
}

void Receiver::start(Outlet outlet) {
    if (!forget_) return outlet.end();
    outlet_ = std::move(outlet);
    begin(terms.replayStart);
}

void Receiver::stopInTime() {
    if (!terms.stop) return stop_.cancel();
    stop_.start(
        std::min<std::chrono::microseconds>(*terms.stop - base::now(), std::chrono::years(100)),
        [this] { end(); });
}

void Receiver::begin(std::optional<base::Time> replayStart) {
    auto& service = telemetry_.service;
    ++round_;
    // The end of a replay is for the stream to say.
    replayStart ? stop_.cancel() : stopInTime();
    try {
        if (terms.stream.empty()) {
            auto watch = terms.watch(service.schema(), client);
            watch.backlog = [this] { return backlog(); };
            watch.deliver = [weak = weak_from_this(),
                             round = round_](const telemetry::Update& update) {
                return takeUpdate(weak.lock(), round, update);
            };
            watching_ = telemetry_.watch(std::move(watch));
            return;
        }
        events_ = service.subscribe({client, terms.stream, terms.filter(service.schema()),
                                     replayStart, replayStart ? terms.stop : std::nullopt,
                                     std::bind_front(&Receiver::takeEvent, this), [this] {
                                         terms.stop&&* terms.stop <= base::now() + drainCheck
                                             ? end()
                                             : terminate(noFilter);
                                     }});
    } catch (const base::Error& error) {
        log::warning("subscription {} of {} ends: {}", id, client.user, error.message);
        terminate(noFilter);
    }
}

void Receiver::change(Terms next, bool isAnnounced) {
    const bool keepsData = next.subtree == terms.subtree && next.xpath == terms.xpath;
    terms = std::move(next);
    if (!outlet_) return;
    if (isAnnounced) announce("subscription-modified", terms.xml() + uriXml());
    if (watching_ && !terms.period && keepsData && !isSuspended_) {
        watching_->dampen(terms.dampening);
        return stopInTime();
    }
    hasMissed_ = !terms.syncsOnStart;
    resume();
    begin(std::nullopt);
}

void Receiver::resync() {
    isResyncDue_ = true;
    if (watching_) watching_->resync();
}

void Receiver::terminate(const std::string& reason) {
    announce("subscription-terminated", xmlLeaf("reason", reason));
    end();
}

void Receiver::end() {
    const auto self = shared_from_this();
    watching_.reset();
    events_.reset();
    place_.reset();
    stop_.cancel();
    drain_.cancel();
    if (const auto outlet = std::exchange(outlet_, std::nullopt)) outlet->end();
    if (const auto forget = std::exchange(forget_, nullptr)) forget();
}

void Receiver::announce(std::string_view name, const std::string& content) {
    if (!outlet_) return;
    model::Node root(telemetry_.service.schema().root(), nullptr);
    const auto& schema =
        *root.schema().child(telemetry_.service.schema().moduleByNamespace(subscribedNs), name);
    const auto document = model::Document::fromXml(
        xmlElement(name, xmlLeaf("id", std::to_string(id)) + content, subscribedNs),
        model::noLimits);
    root.insert(model::bindNode(root, schema, document.root(), [](const base::Error&) {}));
    outlet_->send(notificationText(terms.isJson, base::now(), root, {}));
}

void Receiver::suspend(const std::string& reason) {
    if (!std::exchange(isSuspended_, true))
        announce("subscription-suspended", xmlLeaf("reason", reason));
}

void Receiver::resume() {
    if (std::exchange(isSuspended_, false)) announce("subscription-resumed", "");
}

void Receiver::resumeWhenDrained() {
    drain_.start(drainCheck, [this] { backlog() == 0 ? resume() : resumeWhenDrained(); });
}

void Receiver::takeEvent(base::Time time, const model::Node& root,
                         const model::PrintOptions& options) {
    const auto& kind = root.runs().first->schema();
    if (kind.module->name == "nc-notifications")
        return kind.name == "replayComplete" ? announce("replay-completed", "") : void();
    if (!isSuspended_ && backlog() > halfQueue()) {
        suspend(tooMuch);
        resumeWhenDrained();
    }
    if (isSuspended_ || !outlet_) return;
    auto how = options;
    how.withMarks = outlet_->takesMarks;
    ++sent_;
    outlet_->send(notificationText(terms.isJson, time, root, how));
}

Task<> Receiver::takeUpdate(std::shared_ptr<Receiver> self, unsigned round,
                            const telemetry::Update& update) {
    const auto isCurrent = [&] { return self && self->outlet_ && self->round_ == round; };
    if (!isCurrent()) co_return;
    const auto terms = self->terms;
    if (update.kind == Kind::Suspended) co_return self->suspend(tooMuch);
    if (update.kind == Kind::Resumed) co_return self->resume();
    if (update.error) {
        log::write(update.kind == Kind::Ended ? log::Level::Warning : log::Level::Info,
                   fmt::format("subscription {} of {}: {}", self->id, self->client.user,
                               update.error->message));
    }
    if (update.kind == Kind::Ended)
        co_return self->terminate(update.error->tag == ErrorTag::ResourceDenied
                                      ? "ietf-yang-push:datastore-not-subscribable"
                                      : noFilter);
    const bool hasAll = update.kind == Kind::First || update.kind == Kind::Whole;
    const bool sendsAll =
        terms.period ||
        (hasAll && (std::exchange(self->isResyncDue_, false) || terms.syncsOnStart));
    if (update.kind == Kind::First && !sendsAll) co_return;
    UpdateText writer{self->id, terms, self->outlet_->takesMarks, self->patchId_};
    std::string text;
    co_await self->telemetry_.runtime.slices.run({}, [&] {
        text = sendsAll ? writer.whole(update.root)
                        : writer.changes(update.changes,
                                         update.kind != Kind::Changes || self->hasMissed_);
    });
    if (!isCurrent() || text.empty()) co_return;
    if ((self->hasMissed_ = text.size() > self->halfQueue()))
        co_return self->suspend(sendsAll && !terms.period ? "ietf-yang-push:sync-too-big"
                                                          : "ietf-yang-push:update-too-big");
    // Another subscription of the session may have taken the room meanwhile.
    while (isCurrent() && self->backlog() > self->halfQueue() / 2)
        co_await self->telemetry_.runtime.tasks.sleep(drainCheck);
    if (!isCurrent()) co_return;
    self->resume();
    ++self->sent_;
    self->outlet_->send(notificationText(terms.isJson, update.time, std::move(text)));
}

std::string Receiver::uriXml() const {
    if (client.session) return "";
    return xmlElement("uri", fmt::format("{}{}{}", client.origin, urlFolder, id),
                      "urn:ietf:params:xml:ns:yang:ietf-restconf-subscribed-notifications");
}

std::string Receiver::xmlFor(const Client& reader) const {
    const auto name = client.session ? fmt::format("{}, session {}", client.user, *client.session)
                                     : fmt::format("{} at {}", client.user, client.address);
    const auto receiver = xmlLeaf("name", name) +
                          xmlLeaf("sent-event-records", std::to_string(sent_)) +
                          xmlLeaf("state", isOpen() && !isSuspended_ ? "active" : "suspended");
    return xmlElement("subscription",
                      xmlLeaf("id", std::to_string(id)) + terms.xml() +
                          xmlElement("receivers", xmlElement("receiver", receiver)) +
                          (reader.user == client.user ? uriXml() : ""));
}

}  // namespace backplane::server::push
