#include "model/schema/schema.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/error.hpp"
#include "base/text.hpp"
#include "model/schema/libyang.hpp"

namespace backplane::model {
namespace {

template <class Map>
const Module* lookUp(const Map& map, std::string_view key) {
    const auto found = map.find(key);
    return found != map.end() ? found->second : nullptr;
}

}  // namespace

std::map<std::string_view, std::int32_t> MemberType::enums() const {
    std::map<std::string_view, std::int32_t> values;
    if (!isEnumeration) return values;
    for (const auto& item : items(as<lysc_type_enum>(&realType(*compiled)).enums))
        values.emplace(item.name, item.value);
    return values;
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
    return element.isJson() ? module(element.ns()) : moduleByNamespace(element.ns());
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
