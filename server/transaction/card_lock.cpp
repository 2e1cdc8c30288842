#include "server/transaction/card_lock.hpp"

#include <algorithm>

namespace backplane::server {

Task<std::shared_ptr<void>> CardLock::take(const Write& request) {
    const auto found = std::ranges::find_if(bus_.all(), [](const SubsystemPtr& subsystem) {
        return subsystem->controlsLock && subsystem->isConnected();
    });
    if (found == bus_.all().end() || !request.changesRunning() || request.client.isServer() ||
        (request.client.isCard() && request.client.user == (*found)->id))
        co_return nullptr;
    const auto owner = *found;
    const auto turn = co_await asking_.lock();
    if (auto shared = held_.lock()) co_return shared;
    const ycontrol::DbLock lock{bus_.newTransactionId()};
    const auto asked = bus_.ask(owner, lock, "the request for its lock");
    const auto answer = co_await asked;
    if (answer.outcome == Answer::Outcome::Gone) co_return nullptr;
    const auto unlock = [owner, lock](void*) { Bus::tell(owner, ycontrol::DbUnlock{lock}); };
    // One that has not answered may yet grant it.
    if (answer.outcome != Answer::Outcome::Answered) unlock(nullptr);
    if (answer.error) throw base::Error(ErrorTag::InUse, answer.error->message).blame(owner->id);
    std::shared_ptr<void> held(this, unlock);
    held_ = held;
    co_return held;
}

}  // namespace backplane::server
