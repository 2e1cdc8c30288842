#pragma once

#include <unordered_map>

#include "model/schema/schema.hpp"

struct lysc_pattern;

namespace backplane::model {

/// Gives types the rules that their descriptions state and that libyang's plug-ins lack.
class TypePlugins {
public:
    /// A typedef of string that has such a rule.
    enum class Typedef : std::uint8_t { Other, Hexadecimal, Date, Ipv6AddressAndPrefix, CryptHash };

    explicit TypePlugins(const Schema& schema);

    void complete(const lysc_type& type) const;
    /// The one that the type derives from.
    [[nodiscard]] Typedef originOf(const lysc_type& type) const;
    /// The same as MODULE:NAME; empty for Other.
    [[nodiscard]] std::string nameOfOrigin(const lysc_type& type) const;

private:
    /// A string type shares its first pattern with the typedef that it derives from.
    std::unordered_map<const lysc_pattern*, std::pair<Typedef, std::string>> byPattern_;
};

}  // namespace backplane::model
