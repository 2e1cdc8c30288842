#include "server/calls/judge.hpp"

#include <algorithm>

#include "base/log.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Node;
using model::Path;
using Reach = model::Surroundings::Reach;

Error noParent(const Path& entry) {
    return Error(ErrorTag::DataMissing,
                 entry.target()->name + " does not exist, so its action cannot run")
        .at(entry);
}

}  // namespace

bool Judge::isReported(const model::SchemaNode& node) const {
    return builtins_.providers.contains(node.ancestor(1).path()) ||
           std::ranges::any_of(bus_.all(), [&](const SubsystemPtr& subsystem) {
               return subsystem->share->reports(node);
           });
}

Task<> Judge::consult(const model::SchemaNode& root, const std::vector<Path>& paths, Look look) {
    Read request{Client::server()};
    request.state = Read::State::Operational;
    auto& selection = request.filter.subtree.emplace(model::Selection{&root});
    co_await slices_.run({}, [&] {
        // A container is read whole only if nothing in it is named.
        for (const bool isContainer : {false, true}) {
            for (const auto& path : paths) {
                base::breathe();
                if (path.target()->isStructural() == isContainer) selection.include(path.steps);
            }
        }
    });
    Printer print = [&](const Node& read, const model::PrintOptions& options) {
        look(read, options.visible);
    };
    co_await reader_.read(std::move(request), std::move(print));
}

Task<model::Standalone> Judge::check(const Path& path, const Contents& contents, Reach reach) {
    const auto& top = path.target()->ancestor(0);
    const auto isOutdated = [&] { return &top != &datastore_.schema().root(); };
    model::Standalone checked;
    std::vector<Path> needs;
    const Look look = [&](const Node& root, const model::Visible& visible) {
        const auto message = [&] {
            const auto isUnknown = [this](const model::SchemaNode& node) {
                return node.state && !isReported(node);
            };
            return model::Message(root, path, contents, {reach, visible, isUnknown});
        };
        try {
            const bool isFirst =
                needs.empty() && path.target()->readsDatastore && reach != Reach::Content;
            if (isFirst) needs = message().needs();
            if (!isFirst || needs.empty()) checked = message().check();
        } catch (const Error& error) {
            throw Misfit(error);
        }
    };
    const auto isConfig = [](const Path& need) { return need.target()->config; };
    try {
        while (path.target()->readsDatastore && reach != Reach::Content && !checked.root &&
               !isOutdated())
            co_await consult(top, needs, look);
    } catch (const Misfit&) {
        throw;
    } catch (const Error& error) {
        // A broken get callback must not block the action that would mend it.
        if (!isOutdated() && (needs.empty() || !std::ranges::all_of(needs, isConfig))) throw;
        log::debug("judging {} against running: {}", path.text(), error.message);
    }
    if (!checked.root && isOutdated()) {
        // No data of its modules is left to hold it against.
        reach = Reach::Content;
        co_await slices_.run({}, [&] { look(Node(top, nullptr), {}); });
    } else if (!checked.root) {
        const auto running = datastore_.snapshot();
        co_await slices_.run(running.view(), [&] { look(running.tree->root, {}); });
    }
    co_return checked;
}

std::optional<Path> Judge::unconfiguredParent(const Path& action) const {
    for (auto entry = action.parent(); !entry.steps.empty(); entry = entry.parent()) {
        const auto& schema = *entry.target();
        // A card that is out of sync may need an action to mend it, so to be configured is enough.
        if (entry.find(datastore_.running().root) != nullptr) break;
        if (schema.isStructural() && (schema.state || schema.conditions.empty())) continue;
        if (isReported(schema)) return entry;
        // Of state that nobody reports, only the action's own code knows.
        if (schema.config) throw noParent(entry);
    }
    return std::nullopt;
}

Task<> Judge::requireReported(Path entry) {
    const std::vector paths(1, entry);
    Look look = [&](const Node& root, const model::Visible&) {
        if (entry.find(root) == nullptr) throw noParent(entry);
    };
    co_await consult(entry.target()->ancestor(0), paths, std::move(look));
}

}  // namespace backplane::server
