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
    writer_.locks_.requireWritable(request_.target(), client);
    if (!changesRunning()) return;
    writer_.locks_.requireWritable(Target::Running, client);
    const auto& pending = writer_.locks_.pendingCommit;
    if (!pending || request_.confirmation() != nullptr || pending->allowsEditsOf(client)) return;
    throw Error(
        ErrorTag::InUse,
        fmt::format("a confirmed commit of {} is pending; it must be confirmed or cancelled first",
                    pending->owner.user));
}

Task<> Writer::Transaction::stage() {
    checkLocks();
    if (request_.precondition)
        proposal_.look(false,
                       [this](const model::Tree& tree) { request_.precondition(tree.root); });
    if (startupFollows()) writer_.locks_.requireWritable(Target::Startup, request_.client);
    permissions_ =
        writer_.access_.of(request_.is<ValidateConfig>() ? Client::server() : request_.client);
    if (request_.target() == Target::Candidate && !onlyEditsCandidate())
        additions_ = datastore_.candidateAdditions;
    co_await proposal_.decide([this] {
        applyEdit();
        delta_ = Delta::forward(proposal_.changes());
        permissions_->requireWrite(delta_, {});
        if (request_.target() == Target::Candidate && !onlyEditsCandidate()) {
            proposal_.widen();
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
