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
    const bool isDiskFailing = disk.failsIn != 0;
    try {
        server_ = std::make_unique<Server>(options);
        server_->engine.start({bus}, [this](const std::string& message) {
            if (isUp()) world().violate("a node stopped: " + message);
        });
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
    server_->store.listCommits(1, [&](std::int64_t id, std::string_view info) {
        const auto entry = model::Document::fromXmlFragment(info);
        const std::string comment(entry.root().childText("comment"));
        if (promises_.refused.contains(comment))
            world().violate(fmt::format("{} was refused, but is commit {}", comment, id));
        if (missing.contains(id) && missing[id] == comment) missing.erase(id);
    });
    for (const auto& [id, comment] : missing)
        world().violate(
            fmt::format("node {} lacks commit {}, {}", options.pair.nodeId, id, comment));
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
    if (openRequests < 3) spawn(writeOnce());
}

void PairNode::switchOver() { spawn(callSwitchover()); }

void PairNode::look() {
    running.reset();
    cardsInSync = 0;
    spawn(read());
}

Task<> PairNode::writeOnce() {
    const auto comment = fmt::format("write {}", ++promises_.writes);
    const auto document = model::Document::fromXmlFragment(Change().xml());
    EditRunning goal{Edit::from(document.root(), model::EditOperation::Merge), comment};
    if (world().chance(3)) {
        goal.confirmation = {{{1 + world().below(4)}}};
        if (world().chance(50)) goal.confirmation->confirmed.value().persist = "later";
    }
    Write request{client_, goal};
    const auto epochBefore = promises_.epoch;
    std::uint32_t epoch = 0;
    std::int64_t id = 0;
    request.onSuccess = [&] {
        epoch = server_->engine.pairStatus().epoch;
        const auto last = server_->store.lastCommit();
        if (last != 0 &&
            server_->store.commit(last).info.find(">" + comment + "<") != std::string::npos)
            id = last;
    };
    try {
        co_await server_->engine.write(std::move(request));
    } catch (const Errors& errors) {
        if (!isUp() || isOutcomeUnknown(errors.all)) {
            ++promises_.unanswered;
        } else {
            promises_.refused.insert(comment);
        }
        throw;
    }
    if (!isUp()) co_return;
    if (epoch < epochBefore) world().violate("two nodes acknowledge: " + comment);
    if (id != 0 && !promises_.acknowledged.emplace(id, comment).second)
        world().violate(fmt::format("commit {} was acknowledged twice", id));
    if (epoch <= promises_.epoch) co_return;
    promises_.epoch = epoch;
    checkHistory();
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
