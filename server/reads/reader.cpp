#include "server/reads/reader.hpp"

#include <algorithm>

#include "base/escape.hpp"
#include "base/log.hpp"
#include "model/tree/bind.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/reads/overlay.hpp"
#include "server/reads/state_queries.hpp"

namespace backplane::server {
namespace {

using model::Node;
using model::Selection;

/// RFC 8526 section 3.1.1: keeps the configuration whose origin is wanted, and what leads to it.
bool hasWantedOrigin(const Node& node, const Read& request, const model::PrintOptions& print,
                     const model::Schema& schema) {
    if (!node.schema().config || node.schema().isKey) return true;
    const auto origin = "ietf-origin:" + std::string(print.origin(node));
    const auto derives = [&](const std::string& base) {
        return origin == base || schema.isDerived(origin, base);
    };
    if (std::ranges::any_of(request.origins, derives) != request.negateOrigins) return true;
    bool found = false;
    model::forEachChild(node, [&](const Node& child) {
        found = found || (!child.schema().isKey && hasWantedOrigin(child, request, print, schema));
    });
    return found;
}

}  // namespace

void Reader::addOwnState(const Client& client, const Selection& selection, Overlay& overlay) {
    const auto& root = datastore_.schema().root();
    for (const auto* top : root.children) {
        const auto count = std::ranges::count(selection.children, top, &Selection::schema);
        const auto provider = top->holdsState && (selection.whole || count != 0)
                                  ? builtins_.providers.find(top->path())
                                  : builtins_.providers.end();
        if (provider == builtins_.providers.end()) continue;
        const Selection whole{top, true};
        const auto& part = count == 1 && !selection.whole
                               ? *std::ranges::find(selection.children, top, &Selection::schema)
                               : whole;
        const auto document = model::Document::fromXml(
            base::xmlElement(top->name, provider->second(part, client), top->module->ns),
            model::noLimits);
        const auto report = [](const base::Error& error) {
            log::debug("left out of the server's own state: {}", error.describe());
        };
        model::mergeChild(overlay.root(),
                          model::bindNode(overlay.root(), *top, document.root(), report));
    }
}

void Reader::filterAndPrint(const Read& request, const Node& root, model::PrintOptions options,
                            const Printer& print) {
    model::Picks picks;
    const model::Visible shown = [&](const Node& node) { return options.shows(node); };
    const auto onlyState = std::exchange(options.onlyState, false);
    if (request.filter.xpath) {
        for (const auto* node :
             request.filter.xpath->select({&root, nullptr, shown, options_.maxXPathSteps, true}))
            picks.add(*node);
    } else if (request.filter.subtree) {
        request.filter.subtree->pick(root, shown, picks);
    }
    options.onlyState = onlyState;
    if (request.filter.xpath || request.filter.subtree) options.picks = &picks;
    if (!request.origins.empty()) {
        options.visible = [&, visible = options.visible, tagged = options](const Node& node) {
            return (!visible || visible(node)) &&
                   hasWantedOrigin(node, request, tagged, datastore_.schema());
        };
    }
    if (!request.withOrigin) options.origin = nullptr;
    print(root, options);
}

Task<> Reader::read(Read request, Printer print) {
    const auto schema = datastore_.schemaPtr();
    if (request.state == Read::State::Operational) {
        // RFC 8526 section 3.1.1.2: who set a value makes no difference to the values in use.
        if (request.print.defaults == model::Defaults::Explicit)
            request.print.defaults = model::Defaults::ReportAll;
        request.print.tagsByValue = true;
    }
    auto options = request.print;
    options.hidePasswords = true;
    options.visible = access_.of(request.client)->visible();
    if (request.state == Read::State::None) {
        const auto startup =
            request.source == Target::Startup ? startupTree(store_, datastore_) : nullptr;
        const auto& tree = startup                               ? *startup
                           : request.source == Target::Candidate ? datastore_.candidate()
                                                                 : datastore_.running();
        filterAndPrint(request, tree.root, options, print);
        co_return;
    }

    const auto& filter = request.filter;
    const auto selection = filter.subtree ? *filter.subtree
                           : filter.xpath ? Selection::covering(*filter.xpath)
                                          : Selection::all(*schema);
    Overlay overlay(*schema);
    StateFetch fetch{runtime_.tasks, options_, datastore_, bus_, request, overlay};
    for (unsigned round = 0, rounds = 1; round < rounds; ++round) {
        std::vector<Batch> batches;
        {
            const Graft graft(overlay, datastore_.running().root);
            rounds = planQueries(fetch, selection, datastore_.running().root, round, batches);
        }
        co_await runQueries(fetch, std::move(batches));
        if (datastore_.schemaPtr() != schema)
            throw base::Error("operation-failed",
                              "the modules changed during this read; try again");
    }
    addOwnState(request.client, selection, overlay);
    auto& root = datastore_.running().root;
    const Graft graft(overlay, root);
    if (request.withOrigin || !request.origins.empty())
        options.origin = [&](const Node& node) { return graft.originOf(node); };
    if (request.onlyConfig) {
        options.visible = [visible = options.visible](const Node& node) {
            return node.schema().config && (!visible || visible(node));
        };
    }
    filterAndPrint(request, root, options, print);
}

}  // namespace backplane::server
