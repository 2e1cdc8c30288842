#pragma once

#include <map>
#include <string>

namespace backplane::ycontrol {

/// CURVE keys in their 40-character text form. A key file holds one of them and a line feed.
struct KeyPair {
    std::string publicKey;
    std::string secretKey;

    static KeyPair generate();
    /// Reads a secret key, which others must not be able to read, and derives its public key.
    static KeyPair load(const std::string& file);
};

[[nodiscard]] std::string loadPublicKey(const std::string& file);
/// The key in each ID.pub of a folder, by id. A bad file is logged and admits nobody.
[[nodiscard]] std::map<std::string, std::string> loadPublicKeys(const std::string& folder);

}  // namespace backplane::ycontrol
