// GET and HEAD of datastores and data.

#include <fmt/core.h>

#include <algorithm>

#include "base/escape.hpp"
#include "model/tree/url_path.hpp"
#include "server/restconf/exchange.hpp"

namespace backplane::server::restconf {
namespace {

using model::Node;
using model::NodeSet;
using model::PrintOptions;
using model::Selection;

/// RFC 8040 section 4.8.3. Each name goes one level down the schema, which bounds the recursion.
class Fields {
public:
    Fields(const model::Schema& schema, std::string_view text) : schema_(schema), rest_(text) {}

    void narrow(Selection& target) {
        target.whole = false;
        readList(target);
        if (!rest_.empty()) throw badRequest("fields has an unexpected " + base::inQuotes(rest_));
    }

private:
    bool take(char mark) {
        if (!rest_.starts_with(mark)) return false;
        rest_.remove_prefix(1);
        return true;
    }

    void readList(Selection& parent) {
        do {
            readPath(parent);
        } while (take(';'));
    }

    const model::SchemaNode& readName(const model::SchemaNode& parent) {
        const auto name = rest_.substr(0, rest_.find_first_of("/;()"));
        rest_.remove_prefix(name.size());
        try {
            const auto& node = model::childInUrl(schema_, parent, name);
            if (node.isData()) return node;
        } catch (const base::Error& error) {
            throw badRequest("fields: " + error.message);
        }
        throw badRequest("fields: " + base::inQuotes(name) + " is not data");
    }

    void readPath(Selection& parent) {
        const auto& node = readName(*parent.schema);
        const auto known = std::ranges::find(parent.children, &node, &Selection::schema);
        auto& child = known != parent.children.end()
                          ? *known
                          : parent.children.emplace_back(Selection{&node});
        if (take('/')) {
            readPath(child);
        } else if (take('(')) {
            readList(child);
            if (!take(')')) throw badRequest("fields has a ( that is not closed");
        } else {
            child.whole = true;
        }
    }

    const model::Schema& schema_;
    std::string_view rest_;
};

bool isWholeList(const model::Path& path) {
    return !path.steps.empty() && path.target()->isMultiple() && !path.steps.back().isNarrowed();
}

Read readFor(const Exchange& exchange, const Resource& resource) {
    const bool isOperational = resource.state == Read::State::Operational;
    exchange.allowParameters(fmt::format("content depth fields with-defaults{}{}",
                                         isOperational ? " with-origin" : "",
                                         isWholeList(resource.path) ? " limit offset cursor" : ""));
    Read read{exchange.request.client, resource.source, resource.state};
    // draft-ietf-netconf-list-pagination-rc-10.
    const auto limit = exchange.parameter("limit");
    const auto offset = exchange.parameter("offset");
    const auto cursor = exchange.parameter("cursor");
    if (limit || offset || cursor) read.page = model::Page::parse(limit, offset, cursor);
    const auto content = exchange.parameter("content").value_or("all");
    if (content != "all" && content != "config" && content != "nonconfig")
        throw badRequest("content must be all, config or nonconfig, not " +
                         base::inQuotes(content));
    read.onlyConfig = content == "config";
    if (read.onlyConfig && !isOperational) read.state = Read::State::None;
    read.print.onlyState = content == "nonconfig";
    read.print.depth = exchange.depth();
    read.print.keysPastDepth = false;
    const auto defaults =
        model::defaultsNamed(exchange.parameter("with-defaults").value_or("explicit"));
    if (!defaults)
        throw badRequest("with-defaults must be report-all, report-all-tagged, trim or explicit");
    read.print.defaults = *defaults;
    read.withOrigin = exchange.parameter("with-origin").has_value();
    if (!exchange.parameter("with-origin").value_or("").empty())
        throw badRequest("with-origin takes no value");
    auto* target =
        &read.filter.subtree.emplace(Selection::fromPath(exchange.schema, resource.path));
    while (!target->children.empty()) target = target->children.data();
    if (const auto fields = exchange.parameter("fields"))
        Fields(exchange.schema, *fields).narrow(*target);
    return read;
}

NodeSet instancesOf(const model::Path& path, const Node& root, const model::Visible& visible) {
    NodeSet found{&root};
    for (const auto& step : path.steps) {
        if (found.empty()) break;
        const auto& parent = *found[0];
        found.clear();
        if (!step.isNarrowed()) {
            for (const auto& node : parent.all(*step.schema)) found.push_back(&node);
        } else if (const auto* node = parent.find(*step.schema, step.values());
                   node != nullptr && !step.schema->isPassword()) {
            found.push_back(node);
        }
        if (visible) std::erase_if(found, [&](const Node* node) { return !visible(*node); });
    }
    return found;
}

std::string printDatastore(Encoding encoding, const Node& root, PrintOptions options) {
    // The datastore itself is the first level.
    if (options.picks == nullptr) --options.depth;
    auto body = encoding == Encoding::Json ? R"({"ietf-restconf:data":)"
                                           : fmt::format("<data xmlns=\"{}\">", restconfNs);
    encoding == Encoding::Json ? model::printJsonChildren(body, root, options)
                               : model::printXmlChildren(body, root, options);
    body += encoding == Encoding::Json ? "}" : "</data>";
    return body;
}

/// Empty if there is nothing to show.
std::string printNodes(Encoding encoding, const NodeSet& nodes, const PrintOptions& options) {
    std::string body;
    if (encoding == Encoding::Json) model::printJson(body, nodes, options);
    if (encoding == Encoding::Xml && !nodes.empty()) {
        const auto refuse = [](const Node& second) {
            throw badRequest(fmt::format(
                "XML can hold only one entry of {}; give its keys, or accept JSON or {}",
                second.schema().name, xmlListType));
        };
        if (nodes.size() > 1) refuse(*nodes[1]);
        if (options.following) options.following(*nodes[0], refuse);
        model::printXml(body, *nodes[0], nullptr, options);
    }
    if (body == "{}") body.clear();
    return body;
}

std::string printXmlList(const NodeSet& nodes, const PrintOptions& options) {
    std::string body = "<xml-list>";
    model::printXml(body, nodes, options);
    body += "</xml-list>";
    return body;
}

/// One without presence is there whenever its parent is. Clients read it before they write into it.
std::string emptyContainer(Encoding encoding, const model::SchemaNode& container) {
    return encoding == Encoding::Json
               ? fmt::format(R"({{"{}:{}":{{}}}})", container.module->name, container.name)
               : base::xmlElement(container.name, "", container.module->ns);
}

/// A list is there, if empty, wherever the nearest entry or presence container above it is.
bool hasPlaceFor(model::Path list, const Node& root, const model::Visible& visible) {
    do {
        list.steps.pop_back();
    } while (!list.steps.empty() && list.target()->isStructural());
    return !instancesOf(list, root, visible).empty();
}

}  // namespace

Task<Response> readData(Exchange& exchange, const Resource& resource) {
    const auto encoding = exchange.encoding();
    auto request = readFor(exchange, resource);
    exchange.requireRight(request.state == Read::State::None ? "/ietf-netconf:get-config"
                                                             : "/ietf-netconf:get");
    const auto& path = resource.path;
    const bool isVersioned = resource.state != Read::State::Operational &&
                             !request.print.onlyState &&
                             (path.steps.empty() || path.target()->config);
    const Validators validators(exchange, resource.source);
    auto response = reply(encoding, 200, "");
    if (isVersioned) std::ranges::copy(validators.headers, std::back_inserter(response.headers));
    // The conditions apply only if the resource is there, which takes a read to find out.
    std::exception_ptr failedCondition;
    bool isKnown = false;
    try {
        isKnown = isVersioned && !validators.check(exchange.request, true);
    } catch (const Refusal&) {
        failedCondition = std::current_exception();
    }
    const bool needsBody = !isKnown && !failedCondition;
    const bool isXmlList =
        encoding == Encoding::Xml && isWholeList(path) && names(exchange.request, xmlListType);
    if (isXmlList) response.type = xmlListType;
    if (const auto& sendPart = exchange.request.sendPart; sendPart && needsBody)
        request.send = [&](std::string part) { return sendPart(response, std::move(part)); };
    const bool isPaged = request.page.has_value();
    std::string body;
    const Printer print = [&](const Node& root, PrintOptions options) {
        auto nodes = instancesOf(path, root, options.visible);
        const bool isContainer = !nodes.empty() && !path.steps.empty() &&
                                 path.target()->isStructural() && path.target()->config &&
                                 !options.onlyState && resource.state != Read::State::Operational;
        if (isPaged)
            std::erase_if(nodes, [&](const Node* node) { return !options.picks->has(*node); });
        if (!exchange.parameter("fields")) options.picks = nullptr;
        // RFC 8527 section 3.2: only /restconf/data returns a default that the mode leaves out.
        if (resource.state != Read::State::Added) {
            const PrintOptions mode{options.defaults};
            std::erase_if(nodes, [&](const Node* node) { return !mode.shows(*node); });
        }
        if (path.steps.empty() && !needsBody) return;
        const auto printAll = [&](const PrintOptions& how) {
            return isXmlList ? printXmlList(nodes, how) : printNodes(encoding, nodes, how);
        };
        if (nodes.empty() && !isContainer && !(isPaged && hasPlaceFor(path, root, options.visible)))
            throw notFound("there is no data at " + path.text());
        if (needsBody)
            body = path.steps.empty() ? printDatastore(encoding, root, options) : printAll(options);
        // The query narrows what is inside the target, never the target itself.
        model::PrintOptions bare{.depth = 1, .hidePasswords = true};
        bare.visible = options.visible;
        if (body.empty()) body = printAll(bare);
        if (body.empty() && isPaged && encoding == Encoding::Json)
            body =
                fmt::format(R"({{"{}:{}":[]}})", path.target()->module->name, path.target()->name);
        if (body.empty() && isContainer) body = emptyContainer(encoding, *path.target());
        if (body.empty()) throw notFound("there is no data at " + path.text());
    };
    co_await exchange.service.read(std::move(request), print);
    if (failedCondition) std::rethrow_exception(failedCondition);
    if (isKnown) co_return Response{304, "", "", response.headers};
    response.body = std::move(body);
    co_return response;
}

}  // namespace backplane::server::restconf
