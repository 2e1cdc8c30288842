#include "server/reads/reader.hpp"

#include <algorithm>

#include "base/escape.hpp"
#include "base/log.hpp"
#include "model/tree/bind.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/reads/applied.hpp"
#include "server/reads/presenter.hpp"
#include "server/reads/published.hpp"
#include "server/reads/state_queries.hpp"

namespace backplane::server {

using model::Node;
using model::Selection;

/// The XML of each top-level node that the server itself provides.
Reader::OwnState Reader::ownState(const Client& client, const Selection& selection) {
    OwnState found;
    for (const auto* top : datastore_.schema().root().children) {
        const auto count = std::ranges::count(selection.children, top, &Selection::schema);
        const auto provider = top->holdsState && (selection.whole || count != 0)
                                  ? builtins_.providers.find(top->path())
                                  : builtins_.providers.end();
        if (provider == builtins_.providers.end()) continue;
        const Selection whole{top, true};
        const auto& part = count == 1 && !selection.whole
                               ? *std::ranges::find(selection.children, top, &Selection::schema)
                               : whole;
        found.emplace_back(
            top, base::xmlElement(top->name, provider->second(part, client), top->module->ns));
    }
    return found;
}

Task<> Reader::readConfig(const Read& request, model::PrintOptions options, const Printer& print) {
    auto seen = datastore_.snapshot();
    const auto schema = seen.tree->schema;
    if (request.source == Target::Candidate) seen = co_await datastore_.candidateOf(request.client);
    if (seen.tree->schema != schema) throw modulesChanged();
    co_await runtime_.slices.run(seen.view(), [&] {
        const auto stored =
            request.source == Target::Startup ? startupTree(store_, *seen.tree)
            : request.source == Target::Factory
                ? factoryTree(options_, seen.tree->schema, validatorFor(store_, *seen.tree->schema))
                : nullptr;
        model::FilterBudget budget(options_.maxXPathSteps);
        std::list<ListTail> none;
        Presenter(request, stored ? *stored : *seen.tree, options, budget, options_.maxXPathSteps)
            .print(none, print);
    });
}

Task<> Reader::readState(const Read& request, model::PrintOptions options, const Printer& print) {
    const auto seen = datastore_.draft();
    Graft graft(seen.draft->changes);
    if (!rules_ || rules_->schema != seen.tree->schema)
        rules_ = std::make_shared<StateRules>(seen.tree->schema);
    const auto rules = rules_;
    const bool isOperational = request.state == Read::State::Operational;
    StateSettler settler(*rules, graft, isOperational);
    Applied applied(graft);
    if (request.withOrigin || !request.origins.empty())
        options.origin = [&](const Node& node) { return graft.originOf(node, applied.has(node)); };
    if (isOperational || request.onlyConfig) {
        options.visible = [&, visible = options.visible](const Node& node) {
            return (node.schema().config || !request.onlyConfig) && (!visible || visible(node)) &&
                   (!isOperational || applied.shows(node));
        };
    }
    model::FilterBudget budget(options_.maxXPathSteps);
    Presenter presenter(request, *seen.tree, std::move(options), budget, options_.maxXPathSteps);
    std::optional<Selection> paged;
    if (request.page) {
        if (isOperational) applied.follow(bus_);
        const auto isReported = [this](const model::SchemaNode& node) {
            return std::ranges::any_of(bus_.all(), [&](const SubsystemPtr& subsystem) {
                return subsystem->share->getters.contains(&node);
            });
        };
        co_await runtime_.slices.run(seen.view(), [&] { paged = presenter.narrowed(isReported); });
    }
    StateFetch fetch{runtime_, options_, bus_, request, seen, graft, settler, budget};
    StateQueries queries(fetch, *rules);
    co_await queries.run(paged ? *paged : presenter.selection);
    if (isOperational) applied.follow(bus_);
    if (datastore_.schemaPtr() != seen.tree->schema) throw modulesChanged();
    const auto own = ownState(request.client, presenter.selection);
    co_await runtime_.slices.run(seen.view(), [&] {
        const auto report = [](const base::Error& error) {
            log::debug("left out of the server's own state: {}", error.describe());
        };
        auto& root = seen.tree->root;
        for (const auto& [top, xml] : own)
            graft.add(root, model::bindNode(root, *top,
                                            model::Document::fromXml(xml, model::noLimits).root(),
                                            report));
        if (const base::HeldBreath held; !request.onlyConfig) {
            for (const auto& subsystem : bus_.all())
                addPublished(*subsystem, presenter.selection, graft, root);
        }
        presenter.print(queries.tails(), print);
    });
}

bool Reader::changesUnannounced(const model::SchemaNode& node) const {
    return node.parent == nullptr ||
           (node.holdsState && builtins_.providers.contains(node.ancestor(1).path())) ||
           std::ranges::any_of(bus_.all(), [&](const SubsystemPtr& subsystem) {
               return reportsUnpublished(*subsystem, node);
           });
}

Task<> Reader::read(Read request, Printer print) {
    const auto schema = request.filter.schema() ? request.filter.schema() : datastore_.schemaPtr();
    co_await locks_.awaitWritesBeforeLock(request.client, request.source, *schema, request.filter);
    if (schema != datastore_.schemaPtr()) throw modulesChanged();
    if (request.state == Read::State::Operational) {
        // RFC 8526 section 3.1.1.2: who set a value makes no difference to the values in use.
        if (request.print.defaults == model::Defaults::Explicit)
            request.print.defaults = model::Defaults::ReportAll;
        request.print.tagsByValue = true;
    }
    auto options = request.print;
    options.hidePasswords = true;
    const auto permissions = access_.of(request.client);
    options.visible = permissions->visible();
    if (request.print.visible) {
        options.visible = [allowed = options.visible,
                           own = request.print.visible](const Node& node) {
            return own(node) && (!allowed || allowed(node));
        };
    }
    auto reading = request.state == Read::State::None
                       ? readConfig(request, std::move(options), print)
                       : readState(request, std::move(options), print);
    try {
        co_await reading;
    } catch (base::Error& error) {
        permissions->redact(error);
        throw;
    }
}

}  // namespace backplane::server
