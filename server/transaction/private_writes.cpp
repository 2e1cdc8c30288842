// Writes of a session that has a private candidate. Cards hear of its changes only when they are
// validated or committed, as one edit of running.

#include "server/transaction/writer.hpp"

namespace backplane::server {

Task<> Writer::editPrivately(const Write& request) {
    requireWanted(request);
    if (request.prepare) co_await request.prepare();
    const auto branch = datastore_.branchOf(request.client);
    const auto permissions = access_.of(request.client);
    std::vector<base::Error> leftOut;
    std::vector<Touched> touched;
    std::function<void(model::ChangeSet&, const Branch::Named&)> work =
        [&](model::ChangeSet& changes, const Branch::Named& note) {
            auto options = optionsFor(*request.edit(), *permissions, leftOut);
            options.guard = [&, guard = std::move(options.guard)](const model::Node& named,
                                                                  model::EditOperation operation) {
                if (guard) guard(named, operation);
                note(named, operation);
            };
            request.edit()->apply(changes, options);
            const auto delta = model::Delta::forward(changes);
            permissions->requireWrite(delta, {});
            touched = summarize(delta);
        };
    co_await branch->edit(std::move(work));
    if (!touched.empty()) audit_.record(request.client, "edit", "private-candidate", touched);
    if (!leftOut.empty()) throw Errors(std::move(leftOut));
}

Task<> Writer::putOnRunning(Write& request) {
    if (request.target() != Target::Candidate || request.is<EditCandidate>()) co_return;
    const auto branch = datastore_.branchOf(request.client);
    if (!branch) co_return;
    const auto own = co_await branch->changes();
    const auto more = request.edit() != nullptr ? *request.edit() : Edit();
    const Edit edit{
        [branch, own, more](model::ChangeSet& changes, const model::EditOptions& options) {
            const auto conflicts = makeAgain(*own, changes, Resolution::RevertOnConflict);
            branch->noteConflicts(conflicts);
            if (!conflicts.empty()) throw errorsFor(conflicts);
            if (more.apply) more.apply(changes, options);
        },
        more.onError};
    if (auto* trial = std::get_if<DryRun>(&request.goal)) {
        trial->instead = edit;
    } else if (const auto* commit = std::get_if<Commit>(&request.goal)) {
        EditRunning goal{edit, commit->comment};
        goal.confirmation = Confirmation{commit->confirmed, commit->persistId};
        request.onSuccess = [branch, own, needsConfirming = commit->confirmed.has_value()] {
            branch->noteCommit(own, needsConfirming);
        };
        request.goal = std::move(goal);
    } else {
        request.goal = TestEdit{edit, TestEdit::On::Running};
    }
}

}  // namespace backplane::server
