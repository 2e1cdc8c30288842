#include "server/datastore/stored_states.hpp"

#include <algorithm>

#include "base/log.hpp"
#include "model/tree/bind.hpp"
#include "model/validation/validator.hpp"
#include "server/service/session_service.hpp"

namespace backplane::server {
namespace {

/// Finds out whether a state in the history has something that the modules no longer take. Running
/// has none of that, so the state has as many of each such value as the later commits' undo writes
/// more than their redo.
class Misfits {
public:
    explicit Misfits(const model::Schema& schema) : root_(schema.root(), nullptr) {}

    void count(std::string_view edit, int sign) {
        countBelow(root_, model::Document::fromXmlFragment(edit).root(), sign);
    }

    void requireNone(std::int64_t id) const {
        for (const auto& [name, misfit] : all_) {
            if (misfit.count <= 0) continue;
            auto error = misfit.error.value();
            error.message = "the state after commit " + std::to_string(id) +
                            " does not fit today's modules: " + error.message;
            error.line = 0;
            throw base::Error(error);
        }
    }

private:
    struct Misfit {
        int count = 0;
        std::optional<base::Error> error;
    };

    void countBelow(const model::Node& parent, const model::Element& element, int sign) {
        for (const auto& child : element.children()) {
            if (child.attribute("", "operation")) continue;
            model::NodePtr named;
            try {
                const auto& schema = model::resolveElement(parent, child);
                if (!schema.isKey) named = model::bindIdentity(parent, schema, child);
            } catch (const base::Error& error) {
                countValues(model::pathOf(parent), child, sign, error);
            }
            if (named && !named->schema().isTerminal()) countBelow(*named, child, sign);
        }
    }

    void countValues(std::string path, const model::Element& element, int sign,
                     const base::Error& error) {
        if (element.attribute("", "operation")) return;
        (path += '/') += element.name();
        for (const auto& child : element.children()) countValues(path, child, sign, error);
        if (element.first != nullptr) return;
        auto& misfit = all_[path + "=" + std::string(element.text())];
        misfit.count += sign;
        misfit.error = error;
    }

    model::Node root_;
    std::map<std::string, Misfit> all_;
};

}  // namespace

TreePtr treeFromFile(const model::SchemaPtr& schema, const std::string& file,
                     const model::Validator& validator) {
    auto tree = emptyTree(schema);
    const auto bytes = base::readFile(file);
    std::vector<base::Error> problems;
    const base::Report collect = [&](base::Error error) { problems.push_back(std::move(error)); };
    try {
        const model::ConfigText text(bytes);
        model::ChangeSet changes(*tree);
        model::Editor(changes, {.report = collect, .isWhole = true, .takesLegacy = true})
            .apply(text.config());
        model::settle(changes, 0, collect);
        changes.commit();
        if (problems.empty()) validator.checkAll(*tree, collect);
    } catch (const base::Error& error) {
        problems.push_back(error);
    }
    for (auto& problem : problems) problem = {problem.tag, file + ": " + problem.describe()};
    if (!problems.empty()) throw Errors(std::move(problems));
    return tree;
}

TreePtr factoryTree(const Options& options, const model::SchemaPtr& schema,
                    const model::Validator& validator) {
    return options.startup.empty() ? emptyTree(schema)
                                   : treeFromFile(schema, options.startup, validator);
}

std::optional<std::string> startupToLoad(std::optional<std::string> item, const Options& options,
                                         const model::SchemaPtr& schema,
                                         const model::Validator& validator) {
    if (!options.withStartup) return std::nullopt;
    if (item == deletedStartup) return configText(*factoryTree(options, schema, validator));
    return item;
}

TreePtr startupTree(const Store& store, const model::Tree& running) {
    if (const auto stored = store.find(Store::startupItem))
        return treeFromText(running.schema, *stored);
    return treeFromText(running.schema, configText(running));
}

model::Validator validatorFor(const Store& store, const model::Schema& schema) {
    return model::Validator(skippedLeafrefsIn(store.get(skippedLeafrefsItem), schema));
}

std::set<const model::SchemaNode*> skippedLeafrefsIn(const std::optional<std::string>& item,
                                                     const model::Schema& schema) {
    std::set<const model::SchemaNode*> leafs;
    const auto paths = base::split(item.value_or(""), '\n');
    for (const auto* node :
         paths.empty() ? std::span<const model::SchemaNode* const>() : std::span(schema.nodes())) {
        if (!node->types.empty() && std::ranges::count(paths, node->path()) != 0)
            leafs.insert(node);
    }
    return leafs;
}

Edit editTo(std::string_view config) {
    return {[config](model::ChangeSet& changes, const model::EditOptions&) {
        model::Editor(changes, {true})
            .apply(model::Document::fromXmlFragment(config).root(), model::EditOperation::Replace);
        model::settle(changes, 0, {}, sparesAll);
    }};
}

Edit undoOf(std::vector<Store::Commit> commits) {
    const auto undone = std::make_shared<const std::vector<Store::Commit>>(std::move(commits));
    return {[undone](model::ChangeSet& changes, const model::EditOptions&) {
        bool hasLeftOut = false;
        for (auto commit = undone->rbegin(); commit != undone->rend(); ++commit)
            applyStored(changes, commit->undo, [&](const base::Error&) { hasLeftOut = true; });
        if (!hasLeftOut) return;
        Misfits misfits(*changes.tree().schema);
        for (const auto& commit : *undone) {
            misfits.count(commit.undo, 1);
            misfits.count(commit.redo, -1);
        }
        misfits.requireNone(undone->front().id - 1);
    }};
}

Edit undoOfConfirmedCommit(std::vector<Store::Commit> commits,
                           const std::optional<std::string>& spared) {
    const auto ids = base::split(spared.value_or(""), ' ');
    std::erase_if(commits, [&](const Store::Commit& commit) {
        return std::ranges::count(ids, std::to_string(commit.id)) != 0;
    });
    const auto undone = std::make_shared<const std::vector<Store::Commit>>(std::move(commits));
    return {[undone](model::ChangeSet& changes, const model::EditOptions&) {
        for (auto commit = undone->rbegin(); commit != undone->rend(); ++commit) {
            applyStored(changes, commit->undo, [&](base::Error error) {
                error.line = 0;
                log::warning("the undo of commit {} leaves out what no longer fits the modules: {}",
                             commit->id, error.describe());
            });
        }
    }};
}

}  // namespace backplane::server
