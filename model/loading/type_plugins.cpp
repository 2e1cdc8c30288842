// What the types of RFC 9911 need beyond libyang's plug-ins.

#include <arpa/inet.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "base/text.hpp"
#include "model/loading/schema_mirror.hpp"
#include "model/schema/libyang.hpp"

namespace backplane::model {
namespace {

/// A plug-in like `base`, which gets each text through `Prepare` first.
template <std::string (*Prepare)(std::string)>
lyplg_type* preparing(const lyplg_type& base) {
    static const auto store = base.store;
    static auto plugin = [&] {
        auto copy = base;
        copy.store = [](const ly_ctx* context, const lysc_type* type, const void* value,
                        std::size_t size, std::uint32_t options, auto... rest) {
            auto text = Prepare({static_cast<const char*>(value), size});
            if ((options & LYPLG_TYPE_STORE_DYNAMIC) != 0) std::free(const_cast<void*>(value));
            size = text.size();
            // The plug-in for dates reads a time zone, even past the end of a text without one.
            text.append(8, '\0');
            return store(context, type, text.data(), size, options & ~LYPLG_TYPE_STORE_DYNAMIC,
                         rest...);
        };
        return copy;
    }();
    return &plugin;
}

std::string unchanged(std::string text) { return text; }

// RFC 5952 section 4.
std::string withCanonicalAddress(std::string text) {
    const auto slash = std::min(text.find('/'), text.size());
    in6_addr address{};
    std::array<char, INET6_ADDRSTRLEN> written{};
    if (inet_pton(AF_INET6, text.substr(0, slash).c_str(), &address) != 1) return text;
    return text.replace(0, slash, inet_ntop(AF_INET6, &address, written.data(), written.size()));
}

/// A string type shares its first pattern with the typedef that it derives from.
bool derivesFrom(const lysc_type& type, const Module& module, std::string_view name) {
    const auto firstPattern = [](const lysc_type* string) {
        const auto* patterns = reinterpret_cast<const lysc_type_str*>(string)->patterns;
        return patterns != nullptr ? patterns[0] : nullptr;
    };
    return std::ranges::any_of(items(module.compiled->parsed->typedefs), [&](const auto& known) {
        const auto* base = known.type.compiled;
        return known.name == name && base != nullptr && base->basetype == LY_TYPE_STRING &&
               firstPattern(base) != nullptr && firstPattern(base) == firstPattern(&type);
    });
}

}  // namespace

void completePlugin(const Schema& schema, const lysc_type& type) {
    if (type.basetype != LY_TYPE_STRING) return;
    auto& plugin = const_cast<lysc_type&>(type).plugin;
    if (std::strstr(plugin->id, "date-and-time") != nullptr) {
        plugin = preparing<unchanged>(*plugin);
    } else if (plugin->store == lyplg_type_store_string &&
               derivesFrom(type, *schema.module("ietf-inet-types"), "ipv6-address-and-prefix")) {
        plugin = preparing<withCanonicalAddress>(*plugin);
    }
}

}  // namespace backplane::model
