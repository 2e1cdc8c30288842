// The first step of a transaction: its edit is applied, if locks and access rules allow it.

#include <fmt/core.h>

#include "server/transaction/transaction.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Delta;

constexpr std::size_t maxReportedErrors = 100;

}  // namespace

model::EditOptions Writer::optionsFor(const Edit& edit, const Permissions& permissions,
                                      std::vector<Error>& leftOut) {
    model::EditOptions options;
    if (!permissions.isExempt()) {
        options.guard = [&](const model::Node& named, model::EditOperation operation) {
            permissions.guard(named, operation);
        };
        options.guardPassword = [&](const model::Node& named, bool isStored) {
            permissions.require(named, isStored ? Access::Update : Access::Create);
        };
    }
    if (edit.onError == Edit::OnError::Continue)
        options.report = [&](Error error) {
            if (leftOut.size() < maxReportedErrors) leftOut.push_back(std::move(error));
        };
    return options;
}

void Writer::Transaction::checkLocks() const {
    const auto& client = request_.client;
    if (client.isServer() || request_.keepsNothing()) return;
    if (writer_.locks_.isResetting) throw Error(ErrorTag::InUse, "a factory reset is under way");
    if (const auto* goal = std::get_if<ChangeModules>(&request_.goal);
        goal != nullptr && !goal->unloads)
        return;
    writer_.locks_.requireWritable(request_.target(), client);
    if (!changesRunning()) return;
    writer_.locks_.requireWritable(Target::Running, client);
    if (startupFollows()) writer_.locks_.requireWritable(Target::Startup, client);
    const auto& pending = writer_.locks_.pendingCommit;
    if (!pending || request_.confirmation() != nullptr || pending->allowsEditsOf(client)) return;
    throw Error(
        ErrorTag::InUse,
        fmt::format("a confirmed commit of {} is pending; it must be confirmed or cancelled first",
                    pending->owner.user));
}

void Writer::Transaction::checkStanding() const {
    if (writer_.access_.generation() != accessGeneration_) throw Again();
    if (changesRunning() && writer_.locks_.pendingSerial() != pendingSerial_) throw Again();
    checkLocks();
}

void Writer::Transaction::open(telemetry::Regions regions) {
    // A factory reset and a change of modules write startup too.
    const bool changesStartup = startupFollows() || request_.inspect;
    open_.emplace(writer_.locks_.openWrites,
                  OpenWrite{&request_.client, &proposal_.footprint(), std::move(regions),
                            request_.needsConfirming(), changesStartup});
}

/// Even an edit that fails or changes nothing tells its client something about the data.
Task<> Writer::Transaction::stage() {
    std::exception_ptr failure;
    try {
        co_await applyIfAllowed();
    } catch (...) {
        failure = std::current_exception();
    }
    if (writer_.locks_.isHeldBy(Target::Running, request_.client))
        co_await yieldToWritesBeforeLock();
    if (failure) std::rethrow_exception(failure);
}

Task<> Writer::Transaction::yieldToWritesBeforeLock() {
    OpenWrites::Test conflicts = [this](const OpenWrite& write) {
        return write.footprint->conflictsWith(proposal_.footprint());
    };
    co_await writer_.locks_.openWrites.outlast(std::move(conflicts));
    if (!proposal_.catchUp()) throw Again();
}

Task<> Writer::Transaction::applyIfAllowed() {
    checkLocks();
    if (request_.precondition)
        proposal_.look(false,
                       [this](const model::Tree& tree) { request_.precondition(tree.root); });
    accessGeneration_ = writer_.access_.generation();
    pendingSerial_ = writer_.locks_.pendingSerial();
    if (changesRunning() && (!pendingSerial_.empty() || request_.needsConfirming()))
        proposal_.wantConfirmation();
    permissions_ =
        writer_.access_.of(request_.is<ValidateConfig>() ? Client::server() : request_.client);
    if (request_.target() == Target::Candidate && !onlyEditsCandidate())
        additions_ = datastore_.candidateAdditions;
    co_await proposal_.decide([this] {
        applyEdit();
        if (request_.doneByCard != nullptr)
            doneByCard_.note(*request_.doneByCard, true, proposal_.allChanges(), 0);
        delta_ = Delta::forward(proposal_.changes());
        permissions_->requireWrite(delta_, {});
        if (request_.target() == Target::Candidate && !onlyEditsCandidate()) {
            proposal_.widen();
            additions_.review(proposal_.allChanges());
            delta_ = Delta::forward(proposal_.changes());
            if (request_.is<Commit, DryRun>()) permissions_->requireWrite(delta_, additions_);
        }
        checkPartialLocks();
    });
}

void Writer::Transaction::applyEdit() {
    auto& changes = proposal_.changes();
    if (const auto* own = std::get_if<ValidateConfig>(&request_.goal))
        return Edit::whole(*own->config).apply(changes, {});
    const auto* edit = request_.edit();
    if (edit == nullptr) return;
    edit->apply(changes, optionsFor(*edit, *permissions_, leftOut_));
}

void Writer::Transaction::checkPartialLocks() const {
    if (changesRunning() && !request_.client.isServer())
        writer_.locks_.requireWritable(delta_, request_.client);
}

}  // namespace backplane::server
