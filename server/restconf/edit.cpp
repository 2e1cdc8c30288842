#include "server/restconf/edit.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "model/edit/settle.hpp"
#include "model/tree/bind.hpp"
#include "model/tree/url_path.hpp"

namespace backplane::server::restconf {
namespace {

using model::EditOperation;
using model::Element;
using model::Path;

/// A default counts, and so does a container without presence whose parent exists.
bool isThere(const Path& path, const model::Node& root) {
    return path.find(root) != nullptr ||
           (path.target()->isStructural() && isThere(path.parent(), root));
}

void checkTarget(const Exchange& exchange, const Path& target, Need need, const model::Node& root) {
    const auto* node = target.find(root);
    if (need == Need::Existence && !isThere(target, root)) {
        // Whoever may not read it learns no more than from a write to one that exists.
        if (!exchange.permissions()->canRead(target))
            throw Refusal(
                403, ErrorTag::AccessDenied,
                "user " + exchange.request.client.user + " lacks access to this resource");
        throw notFound("there is no data at " + target.text() + "; PUT creates it");
    }
    std::ignore = Validators(exchange, Target::Running)
                      .check(exchange.request,
                             node != nullptr && (need == Need::Existence ||
                                                 node->parent() == nullptr || node->isExplicit()));
}

/// The path of the child that a POST creates.
Path childOf(const Exchange& exchange, const Path& parent, const Element& given) {
    model::Node root(exchange.schema.root(), nullptr);
    const auto& above = parent.ensure(root);
    return Path::of(*model::bindIdentity(above, model::resolveElement(above, given), given));
}

}  // namespace

Payload::Payload(const Element& given, const Path& target,
                 std::optional<std::string_view> inherited) {
    if (target.steps.empty()) {
        requireName(copies_.emplace_back(given), "data", "ietf-restconf", restconfNs);
        if (given.isJson() ? given.syntax() != model::Syntax::Object
                           : !base::trim(given.text()).empty())
            throw badRequest("data takes child nodes, not a value");
        return;
    }
    const auto& schema = *target.target();
    auto& top = given.ns() == inherited ? copy(given, given.ns(), *schema.module)
                                        : copies_.emplace_back(given);
    requireName(top, schema.name, schema.module->name, schema.module->ns,
                schema.kind == model::Kind::Any);
    keys_ = target.steps.back().values();
    for (std::size_t i = 0; i < schema.keys.size(); ++i) {
        const auto& key = *schema.keys[i];
        bool isGiven = false;
        for (const auto& child : top.children())
            isGiven |= child.name() == key.name && (child.ns() == top.ns() || child.ns().empty());
        if (isGiven) continue;
        auto& added = copies_.emplace_back(
            Element{&tags_.emplace_back(model::Tag{key.module->ns, key.name}), nullptr, top.first});
        added.setText(keys_[i]);
        top.first = &added;
    }
}

Element& Payload::copy(const Element& element, std::string_view from, const model::Module& module) {
    auto& made = copies_.emplace_back(element);
    if (made.ns() == from) {
        auto& tag = tags_.emplace_back(*made.tag);
        tag.ns = made.isJson() ? module.name : module.ns;
        made.tag = &tag;
    }
    const auto** link = &made.first;
    for (const auto& child : element.children()) {
        auto& copied = copy(child, from, module);
        *link = &copied;
        link = &copied.next;
    }
    return made;
}

model::Placement placementOf(const Path& target, const std::string& where,
                             const std::optional<std::string>& point, const Path& base) {
    const auto place = model::whereNamed(where);
    if (!place)
        throw badRequest("an entry goes first, last, before or after, not " +
                         base::inQuotes(where));
    if (target.steps.empty() || !target.target()->userOrdered)
        throw badRequest(target.text() +
                         " is not ordered by the user, so it has no place to choose");
    if (point.has_value() != (*place >= model::Where::Before))
        throw badRequest("point goes with before and after, and they need it");
    if (!point) return {*place};
    const auto anchor = model::parseUrlPath(*target.target()->module->schema, *point, base);
    if (anchor.target() != target.target() || anchor.parent() != target.parent() ||
        !anchor.steps.back().isComplete())
        throw badRequest("point must be the path of an entry of the same list");
    return {*place, anchor.steps.back().values()};
}

Task<http::Headers> commit(Exchange& exchange, const Path& target, Need need,
                           std::function<void()> guard, EditRunning goal) {
    const bool replacesAll = target.steps.empty() && exchange.request.method == "PUT";
    exchange.requireRight(replacesAll ? "/ietf-netconf:copy-config" : "/ietf-netconf:edit-config");
    // RFC 8040 section 1.4: startup follows each change.
    if (exchange.options.withStartup) goal.startup = EditRunning::Startup::Follows;
    goal.edit.apply = [apply = std::move(goal.edit.apply)](model::ChangeSet& changes,
                                                           model::EditOptions options) {
        options.refusesAttributes = true;
        apply(changes, options);
    };
    Write request{exchange.request.client, std::move(goal)};
    // Every resource has the version of the whole datastore. A * asks only whether it exists.
    request.isAlone = std::ranges::any_of(
        std::array{"if-match", "if-none-match", "if-unmodified-since"}, [&](const char* name) {
            return base::trim(exchange.request.header(name).value_or("*")) != "*";
        });
    // write() keeps only the fields of an Error.
    std::optional<Refusal> refusal;
    request.precondition = [&](const model::Node& running) {
        try {
            if (&exchange.service.schema() != &exchange.schema)
                throw Refusal(409, ErrorTag::InUse, "the modules changed meanwhile; try again");
            guard();
            checkTarget(exchange, target, need, running);
        } catch (const Refusal& thrown) {
            refusal = thrown;
            throw;
        }
    };
    http::Headers headers;
    request.onSuccess = [&] { headers = Validators(exchange, Target::Running).headers; };
    try {
        co_await exchange.service.write(std::move(request));
    } catch (const Errors&) {
        if (refusal) throw Refusal(*refusal);
        throw;
    }
    co_return headers;
}

Task<Response> editData(Exchange& exchange, const Resource& resource) {
    const auto& method = exchange.request.method;
    const auto operation = method == "POST"    ? EditOperation::Create
                           : method == "PUT"   ? EditOperation::Replace
                           : method == "PATCH" ? EditOperation::Merge
                                               : EditOperation::Delete;
    exchange.allowParameters(method == "POST" || method == "PUT" ? "insert point" : "");
    auto target = resource.path;
    std::optional<Payload> payload;
    if (operation != EditOperation::Delete) {
        const auto* body = co_await exchange.body();
        const auto& given = *body;
        if (operation == EditOperation::Create) target = childOf(exchange, target, given);
        payload.emplace(given, target);
    }
    model::Placement placement;
    auto point = exchange.parameter("point");
    if (point && point->starts_with(resource.root)) point->erase(0, resource.root.size());
    if (point || exchange.parameter("insert"))
        placement = placementOf(target, exchange.parameter("insert").value_or("last"), point);

    bool isNew = false;
    EditRunning goal;
    const std::function<void()> guard = [&] { exchange.permissions()->guard(target, operation); };
    goal.edit.apply = [&](model::ChangeSet& changes, const model::EditOptions& options) {
        const auto* old = target.find(changes.tree().root);
        isNew = !target.steps.empty() && (old == nullptr || !old->isExplicit());
        model::Editor(changes, options)
            .applyAt(target, payload ? &payload->node() : nullptr, operation, placement);
        model::settle(changes, 0);
    };
    Response response{204};
    const auto need = method == "POST" || method == "PATCH" ? Need::Existence : Need::Nothing;
    response.headers = co_await commit(exchange, resource.path, need, guard, std::move(goal));
    if (method == "POST" || (method == "PUT" && isNew)) {
        response.status = 201;
        response.headers.emplace_back(
            "Location", exchange.request.client.origin + resource.root + model::urlOf(target));
    }
    co_return response;
}

}  // namespace backplane::server::restconf
