#include "subagent/sdk/batch.hpp"

#include <algorithm>
#include <array>

namespace backplane::sil {
namespace {

bool isCalled(const EditPtr& edit) { return !edit->skipped && !edit->isLeftOut; }

template <class Change>
const std::function<void(const Change&)>* handlerOf(const Phases<Change>* phases,
                                                    std::size_t index) {
    if (phases == nullptr) return nullptr;
    const auto* handler =
        std::array{&phases->validate, &phases->apply, &phases->commit, &phases->rollback}.at(index);
    return *handler ? handler : nullptr;
}

const EditHandlers* handlersOf(const Callbacks& callbacks, const EditPtr& edit) {
    const auto found = callbacks.edits.find(edit->path.target());
    return found != callbacks.edits.end() && isCalled(edit) ? found->second : nullptr;
}

}  // namespace

Batch::Batch(const Callbacks& callbacks, std::shared_ptr<Frame> shared, std::vector<EditPtr> bound,
             std::size_t changeCallbacks)
    : frame(std::move(shared)),
      edits(std::move(bound)),
      steps(edits.size() + (std::ranges::any_of(edits, isCalled) ? changeCallbacks : 0)),
      callbacks_(callbacks) {}

Batch::~Batch() {
    for (const auto& edit : edits) edit->slot.reset();
}

bool Batch::has(std::size_t step, Phase phase) const {
    return step < edits.size()
               ? handlerOf(handlersOf(callbacks_, edits[step]), std::size_t(phase)) != nullptr
               : handlerOf(callbacks_.changes[step - edits.size()], std::size_t(phase)) != nullptr;
}

void Batch::call(std::size_t step, Phase phase) {
    if (!has(step, phase)) return;
    failedAt = step;
    if (step < edits.size()) {
        (*handlerOf(handlersOf(callbacks_, edits[step]), std::size_t(phase)))(Edit(edits[step]));
    } else {
        std::vector<Edit> all;
        for (const auto& edit : edits) {
            if (isCalled(edit)) all.emplace_back(edit);
        }
        if (!all.empty())
            (*handlerOf(callbacks_.changes[step - edits.size()], std::size_t(phase)))(all);
    }
    failedAt = SIZE_MAX;
}

unsigned Batch::waveOf(std::size_t step) const {
    return edits[std::min(step, edits.size() - 1)]->wave;
}

}  // namespace backplane::sil
