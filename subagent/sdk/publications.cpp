#include "subagent/sdk/publications.hpp"

#include "model/tree/bind.hpp"
#include "model/tree/print.hpp"

namespace backplane::sil {
namespace {

constexpr std::size_t maxWaiting = 10'000;
constexpr std::size_t messagesPerTurn = 256;

std::string xmlOf(const model::NodePtr& root) {
    std::string xml;
    if (root) model::printXmlChildren(xml, *root, model::losslessly);
    return xml;
}

}  // namespace

void Publications::add(ycontrol::Publish message, const ycontrol::Publication& content,
                       const model::SchemaPtr& schema) {
    const std::lock_guard lock(mutex_);
    if (schema != schema_) {
        const auto kept = model::Document::fromXmlFragment(xmlOf(latest_));
        latest_ = std::make_unique<model::Node>(schema->root(), nullptr);
        model::bindChildren(*latest_, kept.root(), [](const base::Error&) {});
        schema_ = schema;
    }
    for (const auto& path : content.paths) content.copy(path, *latest_);
    if (!sendsAll_ && queue_.empty()) loop_.post([this] { flush(); });
    sendsAll_ |= queue_.size() == maxWaiting;
    sendsAll_ ? queue_.clear() : queue_.push_back(std::move(message));
}

void Publications::setOpen(bool isOpen) {
    isOpen_ = isOpen;
    const std::lock_guard lock(mutex_);
    queue_.clear();
    sendsAll_ = latest_ != nullptr;
    if (isOpen) later_.start({}, [this] { flush(); });
}

void Publications::flush() {
    for (std::size_t sent = 0; isOpen_; ++sent) {
        const std::lock_guard lock(mutex_);
        if (queue_.empty() && !sendsAll_) return;
        if (sent == messagesPerTurn || uplink_.isBackedUp() ||
            uplink_.send(ycontrol::MessageType::SubsysEvent,
                         sendsAll_ ? ycontrol::Publish{"/", {xmlOf(latest_)}} : queue_.front()) ==
                0)
            return later_.start(std::chrono::milliseconds(1), [this] { flush(); });
        if (!std::exchange(sendsAll_, false)) queue_.pop_front();
    }
}

}  // namespace backplane::sil
