#include "server/telemetry/telemetry.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "server/telemetry/watcher.hpp"

namespace backplane::server::telemetry {
namespace {

constexpr auto lookAgain = std::chrono::milliseconds(2);
constexpr auto lookAgainAtLeast = std::chrono::milliseconds(100);

/// Even what cards publish is read this often, in case one has left something out.
constexpr unsigned periodsOfTrust = 30;

class Handle final : public Watching {
public:
    explicit Handle(std::shared_ptr<Watcher> watcher) : watcher_(std::move(watcher)) {}
    Handle(const Handle&) = delete;
    Handle& operator=(const Handle&) = delete;
    ~Handle() override { watcher_->cancel(); }
    void resync() override { watcher_->resync(); }
    void dampen(base::Duration dampening) override { watcher_->dampen(dampening); }

private:
    std::shared_ptr<Watcher> watcher_;
};

}  // namespace

Telemetry::Telemetry(Runtime& shared, const Options& flags, Service& served, Builtins& builtins)
    : runtime(shared), options(flags), service(served), builtins_(builtins) {
    builtins.onCommit.emplace_back([this](const model::Delta& change) {
        if (onChange_.empty()) return;
        auto regions = Regions::of(change);
        for (const auto& top : change.children) {
            if (top.schema().module->name == "ietf-netconf-acm") regions.add(model::Path());
        }
        for (auto* watcher : onChange_) watcher->noteCommit(regions);
    });
    builtins.onPublication = [this](ycontrol::Publication publication) {
        if (onChange_.empty()) return;
        const auto news = std::make_shared<Watcher::News>(Watcher::News{
            {base::now(), base::Clock::now(), service.schemaPtr(), std::move(publication.root)}});
        for (const auto& path : publication.paths) news->regions.add(path);
        for (auto* watcher : onChange_) watcher->notePublication(news);
    };
    builtins.onCardChange = [this] {
        lastCardChange_ = base::Clock::now();
        for (auto* watcher : onChange_) watcher->noteCardChange();
    };
}

std::shared_ptr<void> Telemetry::takePlace() {
    if (*places_ >= options.maxSubscriptions) {
        throw base::Error(
            ErrorTag::ResourceDenied,
            fmt::format("{} subscriptions are open already (--max-subscriptions)", *places_));
    }
    ++*places_;
    return {this, [places = places_](void*) { --*places; }};
}

std::unique_ptr<Watching> Telemetry::watch(Watch watch) {
    const auto watcher = std::make_shared<Watcher>(*this, std::move(watch));
    runtime.tasks.spawn(Watcher::run(watcher));
    return std::make_unique<Handle>(watcher);
}

Task<bool> Telemetry::awaitRoom(std::function<std::size_t()> backlog) {
    auto since = base::Clock::now();
    for (auto left = backlog(); !hasRoom(left);) {
        const auto waited = base::Clock::now() - since;
        if (waited > base::seconds(options.requestTimeout)) co_return false;
        co_await runtime.tasks.sleep(
            std::clamp<base::Duration>(waited, lookAgain, lookAgainAtLeast));
        const auto before = std::exchange(left, backlog());
        if (left < before) since = base::Clock::now();
    }
    co_return true;
}

std::shared_ptr<Sampler> Telemetry::samplerFor(const Watch& watch, const Scope& scope) {
    const bool isOnChange = watch.trigger == Watch::Trigger::Change;
    auto read = watch.read;
    if (isOnChange && read.state == Read::State::None) return nullptr;
    auto targets = scope.targets();
    const auto isServers = [&](const model::SchemaNode* node) {
        return node->parent == nullptr || builtins_.providers.contains(node->ancestor(1).path());
    };
    // Rights can be applied after the read, unless the filter or the server's own state depends on
    // them.
    read.client.hasLeft = std::make_shared<bool>();
    if (scope.isPlain() && std::ranges::none_of(targets, isServers)) read.client = Client::server();
    const auto period = isOnChange
                            ? std::max(base::seconds(options.onChangeInterval), shortestPeriod())
                            : watch.period;
    const auto step = std::chrono::duration_cast<std::chrono::microseconds>(period);
    const auto key =
        fmt::format("{} {} {} {} {} {} {} {} {} {}", isOnChange, step.count(),
                    watch.anchor ? (watch.anchor->time_since_epoch() % step).count() : -1,
                    int(read.source), int(read.state), int(read.print.defaults),
                    read.client.isSystem, read.client.origin, read.client.user, scope.key());
    std::erase_if(samplers_, [](const auto& entry) { return entry.second.expired(); });
    auto sampler = samplers_[key].lock();
    if (sampler) return sampler;
    if (read.state == Read::State::Added)
        std::erase_if(targets, [](const auto* node) { return node->config && !node->holdsState; });
    const auto isNeeded = [this, isOnChange, targets, periods = 0U]() mutable {
        return !isOnChange || ++periods % periodsOfTrust == 0 ||
               std::ranges::any_of(targets, [&](const model::SchemaNode* node) {
                   return service.changesUnannounced(*node);
               });
    };
    sampler = std::make_shared<Sampler>(runtime, service, std::move(read), period, watch.anchor,
                                        isNeeded);
    samplers_[key] = sampler;
    return sampler;
}

}  // namespace backplane::server::telemetry
