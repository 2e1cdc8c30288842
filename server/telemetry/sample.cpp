#include "server/telemetry/sample.hpp"

namespace backplane::server::telemetry {
namespace {

using model::Node;

struct Copier {
    model::NodePtr copy(const Node& node, const Node& parent, bool isWhole) {
        const auto& schema = node.schema();
        ++nodes;
        if (schema.isTerminal() && schema.isPassword())
            return std::make_unique<Node>(schema, &parent, model::passwordMask);
        if (schema.kind == model::Kind::Any && !isWhole)
            return std::make_unique<Node>(schema, &parent, options.picks->contentOf(node));
        if (schema.isTerminal()) return node.clone(&parent);
        auto made = std::make_unique<Node>(schema, &parent);
        for (const auto* key : schema.keys) made->insert(copy(*node.first(*key), *made, true));
        const bool needsContent = schema.isStructural() || (options.onlyState && schema.config);
        return copyChildren(node, *made, isWhole) || !needsContent ? std::move(made) : nullptr;
    }

    /// False if there is none but keys.
    bool copyChildren(const Node& from, Node& to, bool isWhole) {
        bool hasAny = false;
        const auto add = [&](const Node& child) {
            if (child.schema().isKey || !options.shows(child)) return;
            if (auto made = copy(child, to, isWhole || options.picks->isWhole(child))) {
                to.insert(std::move(made));
                hasAny = true;
            }
        };
        const auto visit = [&](const Node& child) {
            base::breathe();
            add(child);
            if (options.following && child.schema().kind == model::Kind::List)
                options.following(child, add);
        };
        if (!isWhole) {
            for (const auto* child : options.picks->children(from)) visit(*child);
        } else if (!from.isFolded() || options.defaults >= model::Defaults::ReportAll) {
            model::forEachChild(*model::Glance(from), visit);
        }
        return hasAny;
    }

    const model::PrintOptions& options;
    std::size_t& nodes;
};

}  // namespace

void copyInto(Sample& sample, const Node& root, const model::PrintOptions& options) {
    sample.root = std::make_unique<Node>(root.schema(), nullptr);
    sample.schema = model::schemaOf(root.schema());
    Copier{options, sample.nodes}.copyChildren(
        root, *sample.root, options.picks == nullptr || options.picks->isWhole(root));
}

Task<SamplePtr> takeSample(Service& service, Read request) {
    const auto sample = std::make_shared<Sample>(Sample{base::now(), base::Clock::now()});
    const Printer keep = [&](const Node& root, const model::PrintOptions& options) {
        copyInto(*sample, root, options);
    };
    co_await service.read(std::move(request), keep);
    co_return sample;
}

Filter filterOf(const model::Schema& schema, const std::vector<model::Path>& paths) {
    model::Selection all{&schema.root()};
    for (const auto& path : paths) {
        auto one = model::Selection::fromPath(schema, path);
        if (one.whole) return {std::move(one)};
        all.children.push_back(std::move(one.children[0]));
    }
    return {std::move(all)};
}

}  // namespace backplane::server::telemetry
