#include "server/pair/feeder.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "server/datastore/catalog.hpp"

namespace backplane::server {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t maxBytesFromAStandby = 65536;
constexpr double slowestBytesPerSecond = 100'000;
constexpr unsigned maxRounds = 8;

ycontrol::Router::Handlers withOwnKeyOnly(ycontrol::Router::Handlers handlers,
                                          const Options& options) {
    const auto keys = replicationSocket(options).keys;
    handlers.admits = [own = keys ? keys->publicKey : ""](const std::string& key,
                                                          const std::string& address) {
        if (key != own) log::warning("refused a node at {}: it has another --bus-key", address);
        return key == own;
    };
    return handlers;
}

}  // namespace

Feeder::Feeder(Runtime& runtime, const Options& options, Store& store, Handlers handlers)
    : runtime_(runtime),
      options_(options),
      store_(store),
      handlers_(std::move(handlers)),
      router_(runtime.loop, {options.pair.replication}, replicationSocket(options), 0600,
              withOwnKeyOnly(
                  {[this](const auto& peer, std::string_view frame) { receive(peer, frame); },
                   [this](const std::string& route) {
                       if (const auto gone = links_.extract(route))
                           drop(gone.mapped(), "has disconnected");
                   },
                   nullptr},
                  options)) {}

void Feeder::start(std::uint32_t epoch, bool isOtherInSet) {
    epoch_ = epoch;
    mayBeInSet_ = isOtherInSet;
    problem_.clear();
}

void Feeder::open() {
    isOpen_ = true;
    offer();
}

void Feeder::stop(notes::Bye farewell) {
    isOpen_ = false;
    if (isCatchingUp()) drop(link_, "", std::move(farewell));
    changed_.notify();
}

void Feeder::noteJoined() {
    if (!isInStep() || isSynchronized()) return;
    link_->stage = Stage::Joined;
    link_->pipe.write(encodeNote(notes::Joined()));
    problem_.clear();
    log::info("node {} is in step at commit {}", link_->hello.id, store_.lastCommit());
}

void Feeder::noteRemoved() {
    if (isAwaited()) return;
    mayBeInSet_ = false;
    changed_.notify();
    offer();
}

void Feeder::drop(LinkPtr link, const std::string& problem, notes::Bye farewell) {
    if (std::exchange(link->hasEnded, true)) return;
    const auto id = link->hello.id;
    if (!problem.empty() && (link->stage > Stage::Held || link != link_)) {
        farewell.reason = (id.empty() ? "a node" : "node " + id) + " " + problem;
        if (farewell.reason != std::exchange(problem_, farewell.reason))
            log::warning("{}", problem_);
    }
    link->unsent.clear();
    link->pipe.end(encodeNote(std::move(farewell)));
    if (link != link_) return;
    link_.reset();
    patience_.cancel();
    handlers_.changed();
}

void Feeder::receive(const ycontrol::Peer& peer, std::string_view frame) {
    auto& known = links_[peer.route];
    if (!known) {
        const auto send = [this, route = peer.route](std::string bytes) {
            return router_.send(route, std::move(bytes));
        };
        known = std::make_shared<Link>(Pipe(send, maxBytesFromAStandby));
    }
    const auto link = known;
    if (link->hasEnded) return;
    try {
        if (const auto bytes = link->pipe.read(frame)) take(link, Note::decode(*bytes));
    } catch (const base::Error& error) {
        drop(link, "is refused: " + error.message, {.isRefusal = true});
    }
}

void Feeder::take(const LinkPtr& link, const Note& note) {
    if (const auto* hello = note.as<notes::Hello>(); hello != nullptr && link != link_)
        return greet(link, *hello);
    if (link != link_) throw base::Error(ErrorTag::MalformedMessage, "it did not say hello");
    if (const auto* bye = note.as<notes::Bye>()) {
        drop(link, "cannot follow: " + base::printable(bye->reason));
    } else if (const auto* want = note.as<notes::Want>();
               want != nullptr && link->stage == Stage::Offered) {
        link->stage = Stage::Streaming;
        link->roundBegan = base::Clock::now();
        link->target = queueCopy(*want);
    } else if (const auto* ack = note.as<notes::Ack>()) {
        acknowledged(*link, std::uint64_t(ack->ticket));
    }
}

void Feeder::greet(const LinkPtr& link, const notes::Hello& hello) {
    const auto refuse = [](const std::string& why) {
        throw base::Error(ErrorTag::OperationFailed, why);
    };
    const auto id = hello.id;
    if (!base::isName(id)) refuse("it has no id");
    link->hello = hello;
    const auto endpoint = link->hello.endpoint = base::printable(hello.endpoint);
    if (id == options_.pair.nodeId)
        refuse(fmt::format("both nodes have the id {}; give each its own --node-id", id));
    if (hello.protocol != pairProtocol || hello.format != Store::formatVersion) {
        refuse(fmt::format("it has protocol {} and store format {}, but node {} has {} and {}",
                           hello.protocol, hello.format, options_.pair.nodeId, pairProtocol,
                           Store::formatVersion));
    }
    if (isOpen_ && !hello.sparesCommits && store_.find(Store::sparedItem))
        refuse(
            "its release would undo too much with the pending confirmed commit; it can follow when "
            "that has ended");
    if (link_ && link_->hello.endpoint != endpoint) {
        refuse(fmt::format("a pair has two nodes, and {} has {} at {} already",
                           options_.pair.nodeId, link_->hello.id, link_->hello.endpoint));
    }
    if (link_) drop(link_, "has reconnected");
    link_ = link;
    ++generation_;
    handlers_.greeted(link->hello);
    offer();
}

/// A copy may take from the other node what it held, so that must have left the set by then.
void Feeder::offer() {
    if (!isOpen_ || mayBeInSet_ || !link_ || link_->stage != Stage::Held || link_->hello.isActive)
        return;
    link_->stage = Stage::Offered;
    const Store::Record modules{{}, handlers_.modules()};
    const notes::Offer offer{options_.pair.nodeId, epoch_, store_.identity(), options_.withStartup};
    link_->pipe.write(encodeNote(offer, {&modules, 1}));
}

std::uint64_t Feeder::queueCopy(std::optional<Store::Position> position) {
    link_->unsent[++lastTicket_];
    link_->copies.insert(lastTicket_);
    runtime_.tasks.spawn(copy(link_, lastTicket_, position));
    return lastTicket_;
}

/// On the disk's thread it comes after every record that was sent before, and before all others.
Task<> Feeder::copy(LinkPtr link, std::uint64_t ticket, std::optional<Store::Position> position) {
    auto making = store_.copyFor(
        position, [key = options_.hostKeyFile().string(), ticket](const Store::Copy& copied) {
            const auto contentOf = [](const std::string& file) {
                return std::filesystem::exists(file) ? base::readFile(file) : "";
            };
            return encodeNote(notes::Copy{std::int64_t(ticket), copied.isWhole, copied.continues,
                                          contentOf(key), contentOf(key + ".pub")},
                              copied.records);
        });
    try {
        auto text = co_await making;
        if (link != link_) co_return;
        link->unsent[ticket] = std::move(text);
        pass(*link);
    } catch (...) {
        drop(link, "cannot be given a copy: " + currentErrors()[0].message);
    }
}

std::uint64_t Feeder::sendEverything() {
    return link_ && link_->stage >= Stage::Streaming ? queueCopy(std::nullopt) : ++lastTicket_;
}

std::uint64_t Feeder::send(std::span<const Store::Record> records) {
    const auto ticket = ++lastTicket_;
    if (!link_ || link_->stage < Stage::Streaming) return ticket;
    if (link_->backlog > options_.bus.maxQueuedBytes) {
        drop(link_, "has fallen too far behind (--max-subsys-queue)");
        return ticket;
    }
    auto& text = link_->unsent[ticket];
    text = encodeNote(notes::Records{std::int64_t(ticket)}, records);
    link_->backlog += text.size();
    pass(*link_);
    return ticket;
}

void Feeder::pass(Link& link) {
    while (!link.unsent.empty() && !link.unsent.begin()->second.empty()) {
        auto next = link.unsent.extract(link.unsent.begin());
        link.open[next.key()] = next.mapped().size();
        link.pipe.write(std::move(next.mapped()));
        if (link.open.size() == 1) awaitProgress();
    }
}

/// Heartbeats show that the other node runs, but not that its disk does.
void Feeder::awaitProgress() {
    if (link_->open.empty()) return patience_.cancel();
    const auto limit =
        options_.subsysTimeout + double(link_->open.begin()->second) / slowestBytesPerSecond;
    patience_.start(base::seconds(limit), [this, limit] {
        drop(link_, fmt::format("stored nothing for {:.0f} s (--subsys-timeout)", limit));
    });
}

void Feeder::acknowledged(Link& link, std::uint64_t ticket) {
    if (!link.open.contains(ticket))
        throw base::Error(ErrorTag::MalformedMessage, "it acknowledged what it was not sent");
    while (!link.open.empty() && link.open.begin()->first <= ticket) {
        const auto done = link.open.extract(link.open.begin());
        if (link.copies.erase(done.key()) == 0) link.backlog -= done.mapped();
    }
    acknowledged_ = ticket;
    changed_.notify();
    awaitProgress();
    if (link.stage >= Stage::InStep || ticket < link.target) return;
    // Writes start to wait for it once it is close, or has shown that it will come no closer.
    const auto now = base::Clock::now();
    const bool isClose = now - std::exchange(link.roundBegan, now) < 50ms;
    if (link.stage == Stage::Awaited || ticket == lastTicket_) {
        link.stage = Stage::InStep;
    } else {
        link.target = lastTicket_;
        if (isClose || ++link.rounds == maxRounds) link.stage = Stage::Awaited;
    }
    mayBeInSet_ |= link.stage >= Stage::Awaited;
    handlers_.changed();
}

Task<bool> Feeder::settle(std::uint64_t ticket, bool isWritten) {
    if (!isWritten && isCatchingUp()) drop(link_, "was sent a write that then failed here");
    while (handlers_.mayAcknowledge()) {
        if (!mayBeInSet_ || (isWritten && acknowledged_ >= ticket)) co_return true;
        isSettling_ = true;
        if (!isAwaited()) handlers_.changed();
        co_await changed_.wait();
        isSettling_ = false;
    }
    co_return !isWritten && !mayBeInSet_;
}

}  // namespace backplane::server
