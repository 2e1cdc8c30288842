#include "server/cards/card_state.hpp"

#include <fmt/core.h>

#include "server/datastore/catalog.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Node;

std::size_t sizeOf(const Node& node) {
    std::size_t size = 1;
    model::forEachChild(node, [&](const Node& child) { size += sizeOf(child); });
    return size;
}

void dropDeleted(Node& kept, const model::Delta& change) {
    for (const auto& child : change.children) {
        auto* same = child.schema().isTerminal() ? nullptr : kept.findSame(child.node());
        if (same != nullptr)
            child.after == nullptr ? void(kept.remove(*same)) : dropDeleted(*same, child);
    }
}

}  // namespace

CardState::CardState(const Options& options, Datastore& datastore, Bus& bus, Builtins& builtins)
    : options_(options), datastore_(datastore), builtins_(builtins) {
    builtins.onCommit.emplace_back([&bus](const model::Delta& change) {
        for (const auto& subsystem : bus.all()) {
            if (const auto& kept = subsystem->published.root) dropDeleted(*kept, change);
        }
    });
}

/// False if the configuration that the state belongs to does not exist.
bool CardState::hasHolder(const Subsystem& subsystem, const model::Path& path) const {
    auto holder = path.parent();
    while (!holder.steps.empty() && (!holder.target()->config || holder.target()->isStructural()))
        holder = holder.parent();
    return holder.find(datastore_.running().root) != nullptr ||
           subsystem.share->reports(*holder.target());
}

void CardState::keep(Subsystem& subsystem, const ycontrol::Publication& publication,
                     const model::Path& path) {
    auto& [root, nodes, atMost] = subsystem.published;
    for (const auto* node = path.target(); node != nullptr; node = node->parent)
        nodes.insert(node->keys.begin(), node->keys.end());
    nodes.insert(path.target());
    if (subsystem.share->reports(*path.target())) return;
    if (!root) root = std::make_unique<Node>(publication.root->schema(), nullptr);
    // Counting takes long, so it waits until the limit may have been passed.
    if (++atMost > 2 * options_.maxStateEntries &&
        (atMost = sizeOf(*root)) > options_.maxStateEntries) {
        root.reset();
        builtins_.onCardChange();
        throw Error(ErrorTag::TooBig,
                    fmt::format("the server keeps {} nodes that a card has published "
                                "(--max-state-entries), and has dropped them",
                                options_.maxStateEntries));
    }
    publication.copy(path, *root);
}

void CardState::take(Subsystem& subsystem, const ycontrol::Publish& message) {
    const auto& schema = datastore_.schema();
    const bool isAll = message.path == "/";
    if (isAll) subsystem.published = {};
    try {
        ycontrol::Publication publication(schema, message.path, message.value.element);
        std::vector<model::Path> news;
        for (auto& path : publication.paths) {
            Node root(schema.root(), nullptr);
            const auto& subject =
                (path.steps.back().isNarrowed() ? path : path.parent()).ensure(root);
            if (isServerModule(path.steps[0].schema->module->name) ||
                subsystem.share->judgeAll(subject, datastore_.running().root) ==
                    ycontrol::Verdict::No) {
                Bus::reportInvalid(
                    subsystem,
                    Error(ErrorTag::AccessDenied, "it is outside the sub-agent's scope").at(path));
                continue;
            }
            keep(subsystem, publication, path);
            if (hasHolder(subsystem, path)) news.push_back(std::move(path));
        }
        publication.paths = std::move(news);
        if (!isAll && subsystem.isLive()) builtins_.onPublication(std::move(publication));
    } catch (const Error& error) {
        Bus::reportInvalid(subsystem, error);
    }
    if (isAll) builtins_.onCardChange();
}

void CardState::follow(Subsystem& subsystem) {
    if (!subsystem.isConnected()) subsystem.published = {};
    builtins_.onCardChange();
}

}  // namespace backplane::server
