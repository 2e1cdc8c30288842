#include "model/loading/type_plugins.hpp"

#include <arpa/inet.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "base/text.hpp"
#include "model/schema/libyang.hpp"

namespace backplane::model {
namespace {

using Typedef = TypePlugins::Typedef;

constexpr auto typedefs = std::to_array<std::tuple<std::string_view, std::string_view, Typedef>>({
    {"ietf-yang-types", "phys-address", Typedef::Hexadecimal},
    {"ietf-yang-types", "mac-address", Typedef::Hexadecimal},
    {"ietf-yang-types", "hex-string", Typedef::Hexadecimal},
    {"ietf-yang-types", "uuid", Typedef::Hexadecimal},
    {"ietf-yang-types", "date-and-time", Typedef::Date},
    {"ietf-yang-types", "date", Typedef::Date},
    {"openconfig-yang-types", "date-and-time", Typedef::Date},
    {"openconfig-yang-types", "date", Typedef::Date},
    {"ietf-inet-types", "ipv6-address-and-prefix", Typedef::Ipv6AddressAndPrefix},
    {"iana-crypt-hash", "crypt-hash", Typedef::CryptHash},
});

/// Makes a text canonical, or returns what is wrong with it.
using Rule = const char* (*)(std::string& text, const Legacy& legacy);

const char* lowerCase(std::string& text, const Legacy& legacy) {
    auto lower = base::lowerCase(text);
    if (lower != text && !legacy.takes(text)) text = std::move(lower);
    return nullptr;
}

const char* realDate(std::string& text, const Legacy& legacy) {
    return base::isRealDate(text) || legacy.takes(text)
               ? nullptr
               : "is not a date that exists, in the form of RFC 3339";
}

// RFC 7950 section 9.3.1.
const char* withDigits(std::string& text, const Legacy& /*legacy*/) {
    auto rest = base::trim(text);
    if (rest.starts_with('+') || rest.starts_with('-')) rest.remove_prefix(1);
    const auto isDigit = [](char c) { return c >= '0' && c <= '9'; };
    return !rest.empty() && isDigit(rest.front()) && isDigit(rest.back())
               ? nullptr
               : "is not a decimal number, which starts and ends with a digit";
}

// RFC 5952 section 4.
const char* canonicalAddress(std::string& text, const Legacy& /*legacy*/) {
    const auto slash = std::min(text.find('/'), text.size());
    in6_addr address{};
    std::array<char, INET6_ADDRSTRLEN> written{};
    if (inet_pton(AF_INET6, text.substr(0, slash).c_str(), &address) == 1)
        text.replace(0, slash, inet_ntop(AF_INET6, &address, written.data(), written.size()));
    return nullptr;
}

/// A plug-in like `original`, which gets each text through the rule first. There is one for each
/// pair of arguments, so a rule that serves two plug-ins needs two numbers.
template <Rule Apply, int Number = 0>
lyplg_type* withRule(const lyplg_type& original) {
    static const auto store = original.store;
    static auto plugin = [&] {
        auto copy = original;
        copy.store = [](const ly_ctx* context, const lysc_type* type, const void* value,
                        std::size_t size, std::uint32_t options, LY_VALUE_FORMAT format,
                        void* prefixes, std::uint32_t hints, const lysc_node* node,
                        lyd_value* stored, lys_glob_unres* unresolved, ly_err_item** error) {
            const std::string written(static_cast<const char*>(value), size);
            if ((options & LYPLG_TYPE_STORE_DYNAMIC) != 0) std::free(const_cast<void*>(value));
            const auto attempt = [&](std::string text) {
                const auto length = text.size();
                // The plug-in for dates reads a time zone, even past the end of a text without one.
                text.append(8, '\0');
                return store(context, type, text.data(), length,
                             options & ~LYPLG_TYPE_STORE_DYNAMIC, format, prefixes, hints, node,
                             stored, unresolved, error);
            };
            // While modules are compiled, their defaults are taken as they are.
            if (node == nullptr || node->priv == nullptr) return attempt(written);
            auto text = written;
            if (const char* fault = Apply(text, *static_cast<const Legacy*>(node->priv))) {
                return ly_err_new(error, LY_EVALID, LYVE_DATA, nullptr, nullptr, "%s %s",
                                  base::inQuotes(written).c_str(), fault);
            }
            const auto result = attempt(text);
            if (result == LY_SUCCESS || text == written) return result;
            // A derived type's pattern may rule out the canonical form.
            ly_err_free(std::exchange(*error, nullptr));
            return attempt(written);
        };
        return copy;
    }();
    return &plugin;
}

const lysc_pattern* firstPattern(const lysc_type* type) {
    if (type == nullptr || type->basetype != LY_TYPE_STRING) return nullptr;
    const auto patterns = items(as<lysc_type_str>(type).patterns);
    return patterns.empty() ? nullptr : patterns[0];
}

}  // namespace

TypePlugins::TypePlugins(const Schema& schema) {
    for (const auto& module : schema.modules()) {
        for (const auto& [owner, name, kind] : typedefs) {
            if (module.name != owner) continue;
            for (const auto& known : items(module.compiled->parsed->typedefs)) {
                const auto* pattern = firstPattern(known.type.compiled);
                if (known.name == name && pattern != nullptr)
                    byPattern_.try_emplace(pattern, kind, module.name + ":" + known.name);
            }
        }
    }
}

Typedef TypePlugins::originOf(const lysc_type& type) const {
    const auto found = byPattern_.find(firstPattern(&type));
    return found != byPattern_.end() ? found->second.first : Typedef::Other;
}

std::string TypePlugins::nameOfOrigin(const lysc_type& type) const {
    const auto found = byPattern_.find(firstPattern(&type));
    return found != byPattern_.end() ? found->second.second : "";
}

void TypePlugins::complete(const lysc_type& type) const {
    auto& plugin = const_cast<lysc_type&>(type).plugin;
    if (type.basetype == LY_TYPE_DEC64) {
        plugin = withRule<withDigits>(*plugin);
    } else if (std::strstr(plugin->id, "date-and-time") != nullptr) {
        plugin = withRule<realDate>(*plugin);
    } else if (plugin->store == lyplg_type_store_string) {
        switch (originOf(type)) {
            case Typedef::Hexadecimal: plugin = withRule<lowerCase>(*plugin); break;
            case Typedef::Date: plugin = withRule<realDate, 1>(*plugin); break;
            case Typedef::Ipv6AddressAndPrefix: plugin = withRule<canonicalAddress>(*plugin); break;
            default: break;
        }
    }
}

}  // namespace backplane::model
