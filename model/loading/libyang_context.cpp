#include "model/loading/libyang_context.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "base/error.hpp"
#include "base/text.hpp"
#include "model/schema/libyang.hpp"

namespace backplane::model {
namespace {

constexpr std::size_t maxCauses = 4;

std::shared_ptr<ly_ctx> newContext() {
    // Outside compilation libyang keeps one error at most, and it never prints.
    static const auto quiet = ly_log_options(LY_LOSTORE_LAST);
    static_cast<void>(quiet);
    ly_ctx* context = nullptr;
    if (ly_ctx_new(nullptr,
                   LY_CTX_DISABLE_SEARCHDIRS | LY_CTX_EXPLICIT_COMPILE | LY_CTX_ENABLE_IMP_FEATURES,
                   &context) != LY_SUCCESS) {
        throw base::Error(ErrorTag::OperationFailed, "libyang cannot create a context");
    }
    return {context, ly_ctx_destroy};
}

LY_ERR supply(const char* module, const char* revision, const char* submodule,
              const char* subRevision, void* set, LYS_INFORMAT* format, const char** text,
              ly_module_imp_data_free_clb* release) {
    const auto& modules = *static_cast<const ModuleSet*>(set);
    const auto* name = submodule != nullptr ? submodule : module;
    auto wanted = orEmpty(submodule != nullptr ? subRevision : revision);
    if (const auto* choice = modules.choice(name); choice != nullptr && wanted.empty())
        wanted = choice->revision;
    const auto* file = modules.file(name, wanted);
    if (file == nullptr) return LY_ENOTFOUND;
    *format = LYS_IN_YANG;
    *text = file->text.c_str();
    *release = nullptr;
    return LY_SUCCESS;
}

base::Error compileError(const ly_ctx* context, const std::string& what) {
    std::vector<std::string> causes;
    for (const auto* item = ly_err_first(context); item != nullptr; item = item->next) {
        if (item->level != LY_LLERR || causes.size() == maxCauses) continue;
        causes.push_back(std::string(orEmpty(item->msg)) +
                         (item->path != nullptr ? fmt::format(" ({})", item->path) : ""));
    }
    return {ErrorTag::OperationFailed,
            fmt::format("cannot load {}: {}", what, base::join(causes, "; "))};
}

lys_module& load(ly_ctx* context, const ModuleChoice& choice) {
    std::array<const char*, 2> all{"*", nullptr};
    const char* revision = choice.revision.empty() ? nullptr : choice.revision.c_str();
    auto* module = ly_ctx_load_module(context, choice.name.c_str(), revision, all.data());
    if (module == nullptr) throw compileError(context, "module " + choice.name);
    return *module;
}

void setRevision(lys_module& module, const std::string& date) {
    lydict_remove(module.ctx, module.revision);
    lydict_insert(module.ctx, date.c_str(), 0, &module.revision);
}

/// Turns off each enabled feature that `goes`. Returns true if there was one.
template <class Goes>
bool turnOff(const lys_module& module, const Goes& goes) {
    bool changed = false;
    std::uint32_t index = 0;
    lysp_feature* feature = nullptr;
    while ((feature = lysp_feature_next(feature, module.parsed, &index)) != nullptr) {
        if ((feature->flags & LYS_FENABLED) == 0 || !goes(*feature)) continue;
        feature->flags &= ~LYS_FENABLED;
        changed = true;
    }
    return changed;
}

/// Turns features off, and with them those that depend on them.
void disableFeatures(ly_ctx* context, const ModuleSet& modules) {
    for (const auto& choice : modules.implemented) {
        const auto& module = *ly_ctx_get_module_implemented(context, choice.name.c_str());
        const auto known = featuresOf(module, false);
        for (const auto& name : choice.disabledFeatures) {
            if (std::ranges::count(known, name) == 0) {
                throw base::Error(ErrorTag::OperationFailed,
                                  fmt::format("module {} has no feature {}{}", choice.name,
                                              base::inQuotes(name), base::suggest(name, known)));
            }
            turnOff(module, [&](const lysp_feature& feature) { return feature.name == name; });
        }
    }
    const auto isBlocked = [](const lysp_feature& feature) {
        return std::ranges::any_of(items(feature.iffeatures_c), [](auto& test) {
            return lysc_iffeature_value(&test) != LY_SUCCESS;
        });
    };
    for (bool changed = true; std::exchange(changed, false);) {
        std::uint32_t next = 0;
        while (const auto* module = ly_ctx_get_module_iter(context, &next))
            changed |= turnOff(*module, isBlocked);
    }
}

}  // namespace

std::vector<std::string> featuresOf(const lys_module& module, bool enabledOnly) {
    std::vector<std::string> names;
    std::uint32_t index = 0;
    const lysp_feature* feature = nullptr;
    while ((feature = lysp_feature_next(feature, module.parsed, &index)) != nullptr) {
        if (!enabledOnly || (feature->flags & LYS_FENABLED) != 0) names.emplace_back(feature->name);
    }
    return names;
}

std::string ownRevision(std::string_view module) {
    static const auto revisions = [] {
        std::map<std::string, std::string, std::less<>> found;
        const auto context = newContext();
        std::uint32_t index = 0;
        while (const auto* own = ly_ctx_get_module_iter(context.get(), &index))
            found.emplace(own->name, own->revision);
        return found;
    }();
    const auto found = revisions.find(module);
    return found != revisions.end() ? found->second : "";
}

std::shared_ptr<ly_ctx> compileContext(const ModuleSet& modules) {
    auto owner = newContext();
    auto* context = owner.get();
    std::uint32_t keepAll = LY_LOSTORE;
    ly_temp_log_options(&keepAll);
    const std::shared_ptr<void> restore(nullptr, [](void*) { ly_temp_log_options(nullptr); });
    ly_ctx_set_module_imp_clb(context, supply, const_cast<ModuleSet*>(&modules));

    // libyang's plug-ins, which make addresses canonical, are tied to its own revisions of the type
    // modules. So a later revision bears the earlier date while it is compiled.
    std::vector<std::pair<lys_module*, std::string>> redated;
    for (const auto* name : typeModules) {
        auto* own = ly_ctx_get_module_latest(context, name);
        const auto* choice = modules.choice(name);
        if (choice == nullptr || choice->revision <= own->revision) continue;
        own->latest_revision &= ~LYS_MOD_IMPORTED_REV;
        redated.emplace_back(&load(context, *choice), choice->revision);
    }
    for (const auto& choice : modules.implemented) load(context, choice);
    disableFeatures(context, modules);
    for (const auto& [module, date] : redated) setRevision(*module, ownRevision(module->name));
    if (ly_ctx_compile(context) != LY_SUCCESS) throw compileError(context, "the modules");
    for (const auto& [module, date] : redated) setRevision(*module, date);
    ly_ctx_set_module_imp_clb(context, nullptr, nullptr);
    ly_err_clean(context, nullptr);
    return owner;
}

}  // namespace backplane::model
