#include "model/schema.hpp"

#include <fmt/core.h>
#include <zlib.h>

#include <algorithm>
#include <deque>

#include "model/error.hpp"
#include "model/libyang.hpp"
#include "model/text.hpp"

namespace backplane::model {
namespace {

std::string orEmpty(const char* text) { return text != nullptr ? text : ""; }

template <class Map>
const Module* lookUp(const Map& map, std::string_view key) {
    const auto found = map.find(key);
    return found != map.end() ? found->second : nullptr;
}

/// Hands libyang the text of each module it asks for, and remembers what it used.
struct Supplier {
    const ModuleSet& modules;
    const ModuleFinder* finder;
    std::deque<ModuleFile> used{};
    std::vector<std::string> missing{};

    const ModuleFile* find(const std::string& name, std::string revision) {
        for (const auto& choice : modules.implemented) {
            if (choice.name == name && revision.empty()) revision = choice.revision;
        }
        const ModuleFile* best = nullptr;
        for (const auto& file : modules.files) {
            if (file.name != name || (!revision.empty() && file.revision != revision)) continue;
            if (best == nullptr || file.revision > best->revision) best = &file;
        }
        try {
            if (best == nullptr && finder == nullptr) return nullptr;
            auto file = best != nullptr ? *best : finder->find(name, revision);
            const auto known = std::ranges::find(used, file);
            return known != used.end() ? &*known : &used.emplace_back(std::move(file));
        } catch (const Error& error) {
            missing.push_back(error.message);
            return nullptr;
        }
    }

    static LY_ERR supply(const char* module, const char* revision, const char* submodule,
                         const char* subRevision, void* self, LYS_INFORMAT* format,
                         const char** text, ly_module_imp_data_free_clb* release) {
        const bool isSub = submodule != nullptr;
        const auto* file = static_cast<Supplier*>(self)->find(
            isSub ? submodule : module, orEmpty(isSub ? subRevision : revision));
        if (file == nullptr) return LY_ENOTFOUND;
        *format = LYS_IN_YANG;
        *text = file->text.c_str();
        *release = nullptr;
        return LY_SUCCESS;
    }
};

Error compileError(const ly_ctx* context, const std::string& what, const Supplier& supplier) {
    std::vector<std::string> causes = supplier.missing;
    for (const auto* item = ly_err_first(context); item != nullptr; item = item->next) {
        if (item->level != LY_LLERR || causes.size() >= 4) continue;
        causes.push_back(orEmpty(item->msg) +
                         (item->path != nullptr ? fmt::format(" ({})", item->path) : ""));
    }
    return {"operation-failed", fmt::format("cannot load {}: {}", what, join(causes, "; "))};
}

std::vector<std::string> featuresOf(const lys_module& module, bool enabledOnly) {
    std::vector<std::string> names;
    std::uint32_t index = 0;
    const lysp_feature* feature = nullptr;
    while ((feature = lysp_feature_next(feature, module.parsed, &index)) != nullptr) {
        if (!enabledOnly || (feature->flags & LYS_FENABLED) != 0) names.emplace_back(feature->name);
    }
    return names;
}

/// Turns features off, and with them those that depend on them.
void disableFeatures(ly_ctx* context, const ModuleSet& modules) {
    for (const auto& choice : modules.implemented) {
        const auto* module = ly_ctx_get_module_implemented(context, choice.name.c_str());
        const auto known = featuresOf(*module, false);
        for (const auto& name : choice.disabledFeatures) {
            if (std::ranges::count(known, name) != 0) continue;
            throw Error("operation-failed",
                        fmt::format("module {} has no feature {}", choice.name, inQuotes(name)));
        }
    }
    for (bool changed = true; std::exchange(changed, false);) {
        std::uint32_t next = 0;
        while (auto* module = ly_ctx_get_module_iter(context, &next)) {
            const auto choice =
                std::ranges::find(modules.implemented, module->name, &ModuleChoice::name);
            std::uint32_t index = 0;
            lysp_feature* feature = nullptr;
            while ((feature = lysp_feature_next(feature, module->parsed, &index)) != nullptr) {
                const bool named = choice != modules.implemented.end() &&
                                   std::ranges::count(choice->disabledFeatures, feature->name) != 0;
                const bool blocked = std::ranges::any_of(
                    items(feature->iffeatures_c),
                    [](auto& test) { return lysc_iffeature_value(&test) != LY_SUCCESS; });
                if ((feature->flags & LYS_FENABLED) == 0 || (!named && !blocked)) continue;
                feature->flags &= ~LYS_FENABLED;
                changed = true;
            }
        }
    }
}

std::string fingerprintOf(const ModuleSet& modules) {
    uLong sum = 0;
    std::size_t size = 0;
    const auto add = [&](const std::string& text) {
        sum = crc32_z(sum, reinterpret_cast<const Bytef*>(text.c_str()), text.size() + 1);
        size += text.size();
    };
    for (const auto& choice : modules.implemented) {
        add(fmt::format("{}@{} {} {}", choice.name, choice.revision, choice.hidden,
                        join(choice.disabledFeatures, ",")));
    }
    for (const auto& file : modules.files) add(file.text);
    return fmt::format("{:08x}{:x}", sum, size);
}

void collect(const SchemaNode& node, std::vector<const SchemaNode*>& nodes) {
    nodes.resize(std::max<std::size_t>(nodes.size(), node.id + 1));
    nodes[node.id] = &node;
    for (const auto& child : node.owned) collect(*child, nodes);
}

}  // namespace

Schema::Schema(const ModuleSet& modules, const ModuleFinder* finder) {
    compile(modules, finder);
    listModules();
    mirrorNodes(*this, root_);
    collect(root_, nodes_);
}

Schema::~Schema() = default;

void Schema::compile(const ModuleSet& modules, const ModuleFinder* finder) {
    // Outside compilation libyang keeps one error at most, and it never prints.
    static const auto quiet = ly_log_options(LY_LOSTORE_LAST);
    static_cast<void>(quiet);
    std::uint32_t keepAll = LY_LOSTORE;
    ly_temp_log_options(&keepAll);
    const std::shared_ptr<void> restore(nullptr, [](void*) { ly_temp_log_options(nullptr); });

    ly_ctx* context = nullptr;
    if (ly_ctx_new(nullptr,
                   LY_CTX_DISABLE_SEARCHDIRS | LY_CTX_EXPLICIT_COMPILE | LY_CTX_ENABLE_IMP_FEATURES,
                   &context) != LY_SUCCESS) {
        throw Error("operation-failed", "libyang cannot create a context");
    }
    context_.reset(context, ly_ctx_destroy);
    Supplier supplier{modules, finder};
    ly_ctx_set_module_imp_clb(context, Supplier::supply, &supplier);
    for (const auto& choice : modules.implemented) {
        std::array<const char*, 2> all{"*", nullptr};
        const char* revision = choice.revision.empty() ? nullptr : choice.revision.c_str();
        if (ly_ctx_load_module(context, choice.name.c_str(), revision, all.data()) == nullptr) {
            throw compileError(context, "module " + choice.name, supplier);
        }
    }
    disableFeatures(context, modules);
    if (ly_ctx_compile(context) != LY_SUCCESS) throw compileError(context, "the modules", supplier);
    ly_ctx_set_module_imp_clb(context, nullptr, nullptr);
    ly_err_clean(context, nullptr);

    sources_ = {modules.implemented, {supplier.used.begin(), supplier.used.end()}};
    std::ranges::sort(sources_.files, [](const auto& a, const auto& b) {
        return std::tie(a.name, a.revision) < std::tie(b.name, b.revision);
    });
    fingerprint_ = fingerprintOf(sources_);
}

void Schema::listModules() {
    const auto isHidden = [&](const char* name) {
        const auto choice = std::ranges::find(sources_.implemented, name, &ModuleChoice::name);
        return choice != sources_.implemented.end() && choice->hidden;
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
        module.implemented = compiled->implemented != 0 &&
                             (!internal || std::ranges::count(sources_.implemented, module.name,
                                                              &ModuleChoice::name) != 0);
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
