#include "subagent/sdk/writes.hpp"

namespace backplane::sil {
namespace {

constexpr std::size_t maxWaitingWrites = 10'000;

}  // namespace

void Writes::add(ycontrol::EditRequest request, WriteDone done) {
    const std::lock_guard lock(mutex_);
    if (queue_.size() == maxWaitingWrites)
        throw ResourceDenied(std::to_string(maxWaitingWrites) + " writes are waiting already");
    queue_.emplace_back(std::move(request), std::move(done));
    if (queue_.size() == 1) loop_.post([this] { sendNext(); });
}

void Writes::setOpen(bool isOpen) {
    isOpen_ = isOpen;
    const Error lost("the link to the server was lost, so the write may or may not be stored");
    !isOpen&& sent_ != 0 ? end(&lost) : sendNext();
}

bool Writes::take(const ycontrol::Message& answer) {
    if (answer.id != sent_) return false;
    std::optional<Error> failure;
    if (const auto* refusal = answer.as<ycontrol::Failure>()) {
        const auto error = ycontrol::toError(*refusal);
        failure.emplace(error.message, nameOf(error.tag), error.appTag, error.path.text());
    }
    end(failure ? &*failure : nullptr);
    return true;
}

void Writes::sendNext() {
    const std::lock_guard lock(mutex_);
    if (isOpen_ && sent_ == 0 && !queue_.empty())
        sent_ = uplink_.send(ycontrol::MessageType::SubsysRequest, queue_.front().first);
}

void Writes::end(const Error* failure) {
    std::unique_lock lock(mutex_);
    const auto done = std::move(queue_.front().second);
    queue_.pop_front();
    lock.unlock();
    sent_ = 0;
    done(failure);
    sendNext();
}

}  // namespace backplane::sil
