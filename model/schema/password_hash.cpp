#include "model/schema/password_hash.hpp"

#include <crypt.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/error.hpp"

namespace backplane::model {
namespace {

constexpr auto methods = std::to_array<std::pair<const char*, const char*>>(
    {{"$6$", "crypt-hash-sha-512"}, {"$5$", "crypt-hash-sha-256"}, {"$1$", "crypt-hash-md5"}});

/// Empty if it fails.
std::string hashed(const std::string& password, const char* setting) {
    const auto memory = std::make_unique<crypt_data>();
    const char* hash = crypt_rn(password.c_str(), setting, memory.get(), sizeof(crypt_data));
    // That took milliseconds.
    base::breathsLeft = 1;
    base::breatheOrGiveUp();
    return hash != nullptr ? hash : "";
}

}  // namespace

bool isHashOf(std::string_view hash, std::string_view clearText) {
    // A client chose the rounds of a stored hash, and they can take an hour.
    return std::ranges::any_of(
               methods, [&](const auto& method) { return hash.starts_with(method.first); }) &&
           hash.find("rounds=") == std::string_view::npos &&
           hashed(std::string(clearText.substr(3)), std::string(hash).c_str()) == hash;
}

std::string hashPassword(const SchemaNode& leaf, std::string_view clearText,
                         std::string_view stored) {
    const std::string password(clearText.substr(3));
    if (password.size() >= CRYPT_MAX_PASSPHRASE_SIZE) {
        throw base::Error(ErrorTag::InvalidValue, fmt::format("a password may have {} bytes",
                                                              CRYPT_MAX_PASSPHRASE_SIZE - 1));
    }
    const auto* module = leaf.module->schema->module("iana-crypt-hash");
    for (const auto& [prefix, feature] : methods) {
        if (!module->features.empty() && std::ranges::count(module->features, feature) == 0)
            continue;
        if (stored.starts_with(prefix) && isHashOf(stored, clearText)) return std::string(stored);
        std::array<char, CRYPT_GENSALT_OUTPUT_SIZE> salt{};
        if (crypt_gensalt_rn(prefix, 0, nullptr, 0, salt.data(), salt.size()) == nullptr) continue;
        if (auto hash = hashed(password, salt.data()); !hash.empty() && tryParseValue(leaf, hash))
            return hash;
    }
    throw base::Error(ErrorTag::InvalidValue,
                      "no hash of this password fits the type of " + leaf.name);
}

}  // namespace backplane::model
