#include "tests/simulation/pair_node.hpp"

#include "base/log.hpp"

namespace backplane::simulation {

using namespace server;

PairNode::PairNode(const std::string& id, const std::string& otherId, const std::string& folder,
                   FakeEtcd& etcd, Promises& promises)
    : disk(*process, folder + "/" + id),
      bus("ipc://" + id),
      toOther(network().ports["ipc://replication-" + otherId]),
      toEtcd(etcd.access[id]),
      promises_(promises) {
    options.modules = {TEST_MODELS "/simulated.yang"};
    options.modpath = {TEST_MODELS};
    options.dataDir = disk.folder;
    options.auditLog = "/dev/null";
    options.superusers = {client_.user};
    options.subsysTimeout = 2;
    options.history = 100'000;
    options.pair = {.nodeId = id, .replication = "ipc://replication-" + id, .etcd = {"fake"}};
    toOther.listener = "ipc://replication-" + otherId;
    toOther.bytesPerSecond = 0;
    toOther.process = process;
    toEtcd.process = process.get();
    for (const auto& endpoint : {bus, options.pair.replication})
        network().listeners[endpoint].process = process.get();
    process->isDead = true;
    process->die = [this] {
        process->isDead = true;
        for (const auto& endpoint : {bus, options.pair.replication})
            network().cut(endpoint, silenceOfADeath);
        if (toOther.wire) toOther.wire->cut(silenceOfADeath());
    };
}

void PairNode::crash(unsigned steps) {
    if (isUp()) steps == 0 ? process->die() : void(process->stepsLeft = steps);
}

void PairNode::freeze(Duration time) {
    if (isUp()) world().frozenUntil[&server_->runtime.loop] = world().now + time;
}

void PairNode::start() {
    if (isUp()) return;
    server_.reset();
    if (world().chance(50)) disk.losePower();
    openRequests = 0;
    process->isDead = false;
    const bool isDiskFailing = disk.isFailing();
    try {
        server_ = std::make_unique<Server>(options);
        errands_.emplace(*server_, *process, promises_.known);
        stored_.clear();
        server_->builtins.onCommit.emplace_back([this](const model::Delta&) {
            const auto& engine = server_->engine;

            for (const auto& [id, comment] : server_->comments(engine.store().lastCommit()))
                stored_[comment] = {id, engine.pairStatus().epoch};
        });
        server_->engine.start({bus}, [this](const std::string& message) {
            if (isUp()) world().violate("a node stopped: " + message);
        });
        spawn(server_->engine.finishReset());
    } catch (const base::Error& error) {
        if (isUp() && !isDiskFailing) world().violate("a node does not start: " + error.message);
        crash(0);
    }
}

PairStatus PairNode::status() const {
    return isUp() ? server_->engine.pairStatus() : PairStatus{.isActive = false};
}

void PairNode::checkHistory() {
    auto missing = promises_.acknowledged;
    const auto first = server_->engine.store().firstCommit();
    if (first <= promises_.resetAfter)
        world().violate("a factory reset was acknowledged, and is lost");
    if (promises_.mayHaveBeenReset) missing.erase(missing.begin(), missing.lower_bound(first));
    for (const auto& [id, comment] : server_->comments(1)) {
        if (promises_.refused.contains(comment))
            world().violate(fmt::format("{} was refused, but is commit {}", comment, id));
        if (missing.contains(id) && missing[id] == comment) missing.erase(id);
    }
    for (const auto& [id, comment] : missing)
        world().violate(
            fmt::format("node {} lacks commit {}, {}", options.pair.nodeId, id, comment));
}

void PairNode::checkModules() {
    const bool isLoaded = errands_->hasExtraModule();
    auto& known = promises_.known.isLoaded;
    if (known.value_or(isLoaded) != isLoaded)
        world().violate("node " + options.pair.nodeId + " has other modules than it should");
    known = isLoaded;
}

/// A client's request waits in the loop, as it would in a socket.
void PairNode::spawn(Task<> request) {
    if (isUp()) server_->runtime.tasks.spawn(counted(std::move(request)));
}

Task<> PairNode::counted(Task<> request) {
    ++openRequests;
    try {
        co_await server_->runtime.tasks.sleep({});
        co_await request;
    } catch (const std::exception& error) {
        log::info("a client of {} was told: {}", options.pair.nodeId, error.what());
    }
    --openRequests;
}

void PairNode::write() {
    if (openRequests < 3) spawn(writeOnce(client_));
}

void PairNode::runErrand(bool mayChangeModules) {
    if (!isUp()) return;
    const auto kind = mayChangeModules ? world().below(10) : 3 + world().below(7);
    const auto holder = Errands::client(SessionId(2 + ++promises_.writes));
    spawn(kind < 3   ? changeModules()
          : kind < 4 ? reset()
          : kind < 6 ? rollBack()
                     : errands_->underLock(holder, [this, holder] { return writeOnce(holder); }));
}

void PairNode::switchOver() { spawn(callSwitchover()); }

void PairNode::look() {
    running.reset();
    cardsInSync = 0;
    spawn(read());
}

std::string PairNode::newComment() { return fmt::format("write {}", ++promises_.writes); }

void PairNode::noteOutcome(const std::string& comment, Outcome outcome, std::uint32_t epochBefore) {
    const auto stored = stored_.extract(comment);
    if (!isUp() || outcome == Outcome::Unknown) return void(++promises_.unanswered);
    if (outcome == Outcome::Refused) return void(promises_.refused.insert(comment));
    const auto [id, epoch] = stored ? stored.mapped() : std::pair(std::int64_t(0), status().epoch);
    if (epoch < epochBefore) world().violate("two nodes acknowledge: " + comment);
    if (id != 0 && !promises_.acknowledged.emplace(id, comment).second)
        world().violate(fmt::format("commit {} was acknowledged twice", id));
    if (epoch <= promises_.epoch || !status().isActive) return;
    promises_.epoch = epoch;
    checkHistory();
}

/// A second edit may change what a hook has added to the first.
Task<> PairNode::editCandidate(Client client) {
    Change change(errands_->hasExtraModule());
    for (int edits = 0; edits < 2; ++edits, change = Change::ofMark(change.key.second)) {
        const auto document = model::Document::fromXmlFragment(change.xml());
        Write edit{client, EditCandidate{Edit::from(document.root(), model::EditOperation::Merge)}};
        co_await server_->engine.write(std::move(edit));
    }
}

Task<> PairNode::writeOnce(Client client) {
    const auto comment = newComment();
    const auto document =
        model::Document::fromXmlFragment(Change(errands_->hasExtraModule()).xml());
    EditRunning goal{Edit::from(document.root(), model::EditOperation::Merge), comment};
    if (client.session == client_.session && world().chance(3)) {
        goal.confirmation = {{{1 + world().below(4)}}};
        if (world().chance(50)) goal.confirmation->confirmed.value().persist = "later";
    }
    Write request{client, goal};
    const bool usesCandidate =
        client.session == client_.session && !goal.confirmation && world().chance(10);
    if (usesCandidate) {
        request.client = Errands::client(SessionId(2 + promises_.writes));
        request.client.hasPrivateCandidate = world().chance(60);
        request.goal.emplace<Commit>().comment = comment;
        client = request.client;
    }
    auto& sessions = server_->engine.sessionService();
    const auto epochBefore = promises_.epoch;
    auto outcome = Outcome::Done;
    try {
        if (usesCandidate) co_await editCandidate(client);
        co_await server_->engine.write(std::move(request));
        world().operations["private commit"] += client.hasPrivateCandidate ? 1 : 0;
    } catch (...) {
        log::info("{} on {} was told: {}", comment, options.pair.nodeId,
                  currentErrors()[0].message);
        outcome = isOutcomeUnknown(currentErrors()) ? Outcome::Unknown : Outcome::Refused;
    }
    noteOutcome(comment, outcome, epochBefore);
    if (client.hasPrivateCandidate) sessions.deleteCandidate(client);
    if (usesCandidate && !client.hasPrivateCandidate) co_await sessions.discardChanges(client);
}

Task<> PairNode::changeModules() {
    if (!promises_.known.isChangingModules)
        std::ignore = co_await errands_->changeModules(!errands_->hasExtraModule());
}

Task<> PairNode::reset() {
    if (promises_.known.isResetting) co_return;
    const auto last = promises_.acknowledged.empty() ? 0 : promises_.acknowledged.rbegin()->first;
    const bool wasReset = std::exchange(promises_.mayHaveBeenReset, true);
    const auto outcome = co_await errands_->reset();
    if (outcome == Outcome::Done) promises_.resetAfter = last;
    if (outcome == Outcome::Refused) promises_.mayHaveBeenReset = wasReset;
}

Task<> PairNode::rollBack() {
    const auto comment = newComment();
    const auto epochBefore = promises_.epoch;
    const auto id =
        std::max<std::int64_t>(server_->engine.store().lastCommit() - world().below(6), 0);
    const auto outcome = co_await errands_->rollBack(id, comment);
    noteOutcome(comment, outcome, epochBefore);
}

Task<> PairNode::callSwitchover() {
    auto& engine = server_->engine;
    std::ignore = co_await engine.call(
        client_, model::Path::parse(engine.schema(), "/backplane-redundancy:switchover"), nullptr);
}

Task<> PairNode::read() {
    const auto& schema = server_->engine.schema();
    Read config{client_, Target::Running, Read::State::None};
    const Printer keep = [this](const model::Node& root, const model::PrintOptions&) {
        running = Config::of(root);
    };
    co_await server_->engine.read(std::move(config), keep);
    Read cards{client_, Target::Running, Read::State::Added};
    cards.filter.subtree = model::Selection::fromPath(
        schema, model::Path::parse(schema, "/backplane-subsystems:subsystems"));
    const Printer count = [this](const model::Node& root, const model::PrintOptions&) {
        const auto* all = root.child("subsystems");
        for (const auto& card :
             model::Node::Instances{all != nullptr ? all->child("subsystem") : nullptr})
            cardsInSync += card.childValue("state") == "in-sync" ? 1 : 0;
    };
    co_await server_->engine.read(std::move(cards), count);
    if (server_->engine.versionOf(Target::Running).isUnconfirmed) running.reset();
}

}  // namespace backplane::simulation
