// The clients that write to a lone server. The ledger follows at each commit point, and every reply
// must agree with whether that was reached.

#include <algorithm>

#include "base/log.hpp"
#include "tests/simulation/supervisor.hpp"

namespace backplane::simulation {

using namespace server;

namespace {

constexpr std::size_t maxOpenWrites = 3;
constexpr SessionId privateSession = 2;
constexpr SessionId lockingSession = 3;

model::Document documentOf(const std::vector<Change>& changes) {
    std::string xml;
    for (const auto& change : changes) xml += change.xml();
    return model::Document::fromXmlFragment(xml);
}

}  // namespace

std::shared_ptr<Ledger::Open> Supervisor::begin(std::string comment) {
    if (comment.empty()) comment = fmt::format("write {}", ++writes_);
    const auto write = ledger_.open.insert(ledger_.open.end(), {std::move(comment), ledger_.now()});
    write->meetsReset = known_.isResetting;
    // One that a dead server has not answered may still turn up in the store.
    return {&*write, [this, write](Ledger::Open*) {
                if (isUp()) ledger_.open.erase(write);
            }};
}

bool Supervisor::isCandidateInUse() const {
    return std::ranges::any_of(ledger_.open, &Ledger::Open::isByCandidate);
}

void Supervisor::judge(const Ledger::Open& write, Outcome outcome) {
    if (!isUp()) return;
    if (outcome != Outcome::Done && write.isCommitted)
        world().violate(write.comment + " was refused, but is stored");
    if (outcome == Outcome::Done && !write.isCommitted) ledger_.changedNothing(write);

    // Nothing of a refused write may be left in running.
    if (outcome != Outcome::Done) ledger_.read(running(), ledger_.now());
}

void Supervisor::judgeRefusal(const Ledger::Open& write, const base::Error& error) {
    log::info("a writer was told: {}", error.message);
    judge(write, Outcome::Refused);
    if (!isUp() || !error.card.empty()) return;
    if (!error.appTag.empty()) return ledger_.brokeAConstraint(write);
    const auto hasColour = [](const Change& change) { return !change.colour.empty(); };
    const bool mayLackModule =
        std::ranges::any_of(write.changes, hasColour) && write.since != ledger_.now();
    const bool isExpected = error.tag == ErrorTag::InvalidValue || error.tag == ErrorTag::InUse ||
                            error.cause == ErrorCause::Store ||
                            error.cause == ErrorCause::OutOfMemory || mayLackModule;
    if (!isExpected) world().violate("a writer was told: " + error.message);
}

Task<> Supervisor::send(Write request, Ledger::Open& write) {
    const bool isCommit = request.is<Commit>() && !request.client.hasPrivateCandidate;
    const bool isConfirmed = request.needsConfirming();
    std::size_t triedAt = 0;
    request.precondition = [&](const model::Node&) {
        triedAt = ledger_.now();
        write.isSpared = !ledger_.base;
    };
    if (isCommit) {
        request.onSuccess = [&] {
            if (!isUp()) return;
            if (!isConfirmed) ledger_.base.reset();
            if (isConfirmed && !ledger_.base)
                ledger_.base = write.isCommitted ? ledger_.beforeLast() : ledger_.last();
        };
    }
    try {
        co_await server_->engine.write(std::move(request));
    } catch (...) {
        co_return judgeRefusal(write, currentErrors()[0]);
    }
    overtaken += write.isCommitted && triedAt + 1 < ledger_.now() ? 1 : 0;
    judge(write, Outcome::Done);
}

/// A second edit may change what a hook has added to the first.
Task<> Supervisor::editCandidate(Client client, Ledger::Open& write) {
    std::erase_if(write.changes, [](const Change& change) { return change.key.first == "rule"; });
    std::vector<Change> marks;
    for (const auto& change : write.changes) {
        if (change.key.first == "link" && world().chance(50))
            marks.push_back(Change::ofMark(change.key.second));
    }
    for (const auto* changes = &write.changes; changes != nullptr;
         changes = changes == &marks ? nullptr : &marks) {
        const auto document = documentOf(*changes);
        Write edit{client, EditCandidate{Edit::from(document.root(), model::EditOperation::Merge)}};
        co_await server_->engine.write(std::move(edit));
        if (world().chance(20)) co_await server_->runtime.tasks.sleep(world().upTo(200ms));
    }
}

Task<> Supervisor::writeByCandidate(Ledger::Open& write) {
    co_await server_->engine.sessionService().discardChanges(client_);
    Commit commit;
    commit.comment = write.comment;
    write.confirms = ledger_.base.has_value();
    if (write.confirms) {
        write.changes.clear();
    } else {
        co_await editCandidate(client_, write);
        if (makesConfirmedCommits && world().chance(40)) commit.confirmed = {1 + world().below(3)};
    }
    Write request{client_, commit};
    co_await send(std::move(request), write);
}

Task<> Supervisor::writePrivately(Ledger::Open& write) {
    auto client = Errands::client(privateSession);
    client.hasPrivateCandidate = true;
    server_->engine.sessionService().deleteCandidate(client);
    co_await editCandidate(client, write);
    Commit commit;
    commit.comment = write.comment;
    Write request{client, commit};
    co_await send(std::move(request), write);
    world().operations["private commit"] += write.isCommitted ? 1 : 0;
}

Task<> Supervisor::writeOnce(Client client) {
    const bool usesCandidate =
        client.session == client_.session && world().chance(25) && !isCandidateInUse();
    const auto write = begin();
    for (auto count = world().chance(60) ? 1 : 2 + world().below(2); count > 0; --count)
        write->changes.emplace_back(errands_->hasExtraModule());
    write->isByCandidate = usesCandidate;
    const auto document = documentOf(write->changes);
    Write request{client, EditRunning{Edit::from(document.root(), model::EditOperation::Merge),
                                      write->comment}};
    auto writing = !usesCandidate       ? send(std::move(request), *write)
                   : world().chance(30) ? writePrivately(*write)
                                        : writeByCandidate(*write);
    co_await writing;
    if (world().chance(20)) audit(false);
}

void Supervisor::write() {
    if (!isUp() || ledger_.open.size() >= maxOpenWrites) return;
    const bool cancels = ledger_.base && world().chance(10);
    spawn(cancels ? server_->engine.sessionService().cancelCommit(client_, std::nullopt)
                  : writeOnce(client_));
}

Task<> Supervisor::changeModules() {
    const bool loads = !errands_->hasExtraModule();
    const auto write = begin("unload simulated-extra");
    write->unloads = !loads;
    const auto outcome = co_await errands_->changeModules(loads);
    judge(*write, outcome);
}

Task<> Supervisor::reset() {
    const auto write = begin("factory reset");
    write->target.emplace();
    for (auto& other : ledger_.open) other.meetsReset = true;
    const auto outcome = co_await errands_->reset();
    judge(*write, outcome);
}

Task<> Supervisor::rollBack() {
    const auto steps = 1 + world().below(std::min<std::size_t>(afterCommit_.size(), 6));
    const auto chosen = *std::prev(afterCommit_.end(), std::ptrdiff_t(steps));
    const auto write = begin();
    write->target = chosen.second;
    const auto outcome = co_await errands_->rollBack(chosen.first, write->comment);
    judge(*write, outcome);
}

void Supervisor::runErrand() {
    if (!isUp() || ledger_.open.size() > maxOpenWrites) return;
    const auto kind = world().below(10);
    if (kind < 3) {
        if (known_.isChangingModules) return;
        if (!isCandidateInUse()) spawn(server_->engine.sessionService().discardChanges(client_));
        spawn(changeModules());
    } else if (kind < 4) {
        if (!known_.isResetting) spawn(reset());
    } else if (kind < 6) {
        if (!afterCommit_.empty()) spawn(rollBack());
    } else {
        const auto holder = Errands::client(lockingSession + SessionId(++writes_));
        spawn(errands_->underLock(holder, [this, holder] { return writeOnce(holder); }));
    }
}

}  // namespace backplane::simulation
