#include "model/schema/schema.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/error.hpp"
#include "base/text.hpp"
#include "model/loading/libyang_context.hpp"
#include "model/schema/libyang.hpp"

namespace backplane::model {
namespace {

template <class Map>
const Module* lookUp(const Map& map, std::string_view key) {
    const auto found = map.find(key);
    return found != map.end() ? found->second : nullptr;
}

void collect(const SchemaNode& node, std::vector<const SchemaNode*>& nodes) {
    nodes.resize(std::max<std::size_t>(nodes.size(), node.id + 1));
    nodes[node.id] = &node;
    for (const auto& child : node.owned) collect(*child, nodes);
}

}  // namespace

Schema::Schema(ModuleSet modules) : sources_(std::move(modules)) {
    {
        const auto adapted = sources_.forLibyang();
        fingerprint_ = adapted.fingerprint();
        context_ = compileContext(adapted);
    }
    listModules();
    mirrorNodes(*this, root_);
    collect(root_, nodes_);
}

Schema::~Schema() = default;

void Schema::listModules() {
    const auto isHidden = [&](const char* name) {
        const auto* choice = sources_.choice(name);
        return choice != nullptr && choice->hidden;
    };
    std::uint32_t index = 0;
    while (const auto* compiled = ly_ctx_get_module_iter(context_.get(), &index)) {
        auto& module = modules_.emplace_back();
        module.schema = this;
        module.compiled = compiled;
        module.name = compiled->name;
        module.revision = orEmpty(compiled->revision);
        module.ns = compiled->ns;
        // libyang implements a few modules for its own use, which no client should rely on.
        const bool internal = index <= ly_ctx_internal_modules_count(context_.get());
        module.implemented =
            compiled->implemented != 0 && (!internal || sources_.choice(module.name) != nullptr);
        module.hidden = isHidden(compiled->name) || module.name == "yang";
        module.yang11 = compiled->parsed->version == LYS_VERSION_1_1;
        module.features = featuresOf(*compiled, true);
        for (const auto* deviation : items(compiled->deviated_by)) {
            if (!isHidden(deviation->name)) module.deviations.emplace_back(deviation->name);
        }
        for (const auto& include : items(compiled->parsed->includes)) {
            const auto revisions = items(include.submodule->revs);
            module.submodules.emplace_back(include.name,
                                           revisions.empty() ? "" : revisions[0].date);
        }
        for (const auto& identity : items(compiled->identities)) {
            for (const auto* derived : items(identity.derived)) {
                bases_.emplace(fmt::format("{}:{}", derived->module->name, derived->name),
                               fmt::format("{}:{}", module.name, identity.name));
            }
        }
    }
    // Modules with data come first, so that they keep their prefixes.
    std::ranges::stable_partition(modules_, &Module::implemented);
    for (auto& module : modules_) {
        module.prefix = module.ownPrefix = module.compiled->prefix;
        for (int n = 2; byPrefix_.contains(module.prefix) || isReservedPrefix(module.prefix); ++n) {
            module.prefix = fmt::format("{}{}", module.compiled->prefix, n);
        }
        byPrefix_.emplace(module.prefix, &module);
        byName_.emplace(module.name, &module);
        byNamespace_.emplace(module.ns, &module);
    }
}

const Module* Schema::module(std::string_view name) const { return lookUp(byName_, name); }

const Module* Schema::moduleByNamespace(std::string_view ns) const {
    return lookUp(byNamespace_, ns);
}

const Module* Schema::moduleByQualifier(std::string_view qualifier) const {
    const auto* named = module(qualifier);
    return named != nullptr && named->name != "yang" ? named : lookUp(byPrefix_, qualifier);
}

const Module* Schema::moduleOf(const Element& element) const {
    return element.isJson() ? module(element.ns) : moduleByNamespace(element.ns);
}

bool Schema::isDerived(std::string_view identity, std::string_view base) const {
    const auto [begin, end] = bases_.equal_range(identity);
    return std::any_of(begin, end, [&](const auto& entry) {
        return entry.second == base || isDerived(entry.second, base);
    });
}

std::vector<std::string> Schema::identitiesOf(const MemberType& type) const {
    std::vector<std::string> names;
    if (type.compiled->basetype != LY_TYPE_IDENT) return names;
    const auto bases = items(reinterpret_cast<const lysc_type_identityref*>(type.compiled)->bases);
    for (const auto& [identity, parent] : bases_) {
        const auto derives = [&, &name = identity](const lysc_ident* base) {
            return isDerived(name, fmt::format("{}:{}", base->module->name, base->name));
        };
        if ((names.empty() || names.back() != identity) && std::ranges::all_of(bases, derives)) {
            names.push_back(identity);
        }
    }
    return names;
}

std::optional<std::string> Schema::text(const std::string& name,
                                        const std::string& revision) const {
    for (const auto& file : sources_.files) {
        if (file.name == name && file.revision == revision) return file.text;
    }
    for (const auto& module : modules_) {
        char* printed = nullptr;
        if (module.name != name || module.revision != revision) continue;
        if (lys_print_mem(&printed, module.compiled, LYS_OUT_YANG, 0) != LY_SUCCESS) break;
        return std::unique_ptr<char, void (*)(void*)>(printed, std::free).get();
    }
    return std::nullopt;
}

}  // namespace backplane::model
