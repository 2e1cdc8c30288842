#include "ycontrol/wire/keys.hpp"

#include <zmq.h>

#include <array>
#include <filesystem>

#include "base/error.hpp"
#include "base/log.hpp"
#include "base/text.hpp"

namespace backplane::ycontrol {
namespace {

namespace fs = std::filesystem;
using base::Error;

constexpr std::size_t keyLength = 40;
using KeyText = std::array<char, keyLength + 1>;

}  // namespace

KeyPair KeyPair::generate() {
    KeyText publicKey{};
    KeyText secretKey{};
    if (zmq_curve_keypair(publicKey.data(), secretKey.data()) != 0) {
        throw Error(ErrorTag::OperationFailed, "this ZeroMQ was built without CURVE");
    }
    return {publicKey.data(), secretKey.data()};
}

KeyPair KeyPair::load(const std::string& file) {
    auto secretKey = loadPublicKey(file);
    if ((fs::status(file).permissions() & fs::perms::others_all) != fs::perms::none) {
        throw Error(
            ErrorTag::OperationFailed,
            fmt::format("others can read {0}; give the secret .key file, after chmod o= {0}",
                        file));
    }
    KeyText publicKey{};
    zmq_curve_public(publicKey.data(), secretKey.c_str());
    return {publicKey.data(), std::move(secretKey)};
}

std::string loadPublicKey(const std::string& file) {
    const auto bytes = base::readFile(file);
    std::string key(base::trim(base::fromUnicode(bytes).value_or(bytes)));
    std::array<std::uint8_t, 32> decoded{};
    if (key.size() != keyLength || key.find('\0') != std::string::npos ||
        zmq_z85_decode(decoded.data(), key.c_str()) == nullptr) {
        throw Error(ErrorTag::OperationFailed,
                    file + " does not hold a key; make one with: backplane keygen");
    }
    return key;
}

std::map<std::string, std::string> loadPublicKeys(const std::string& folder) {
    std::map<std::string, std::string> keys;
    std::error_code failure;
    for (const auto& entry : fs::directory_iterator(folder, failure)) {
        try {
            if (entry.path().extension() == ".pub")
                keys.emplace(entry.path().stem(), loadPublicKey(entry.path()));
        } catch (const Error& error) {
            log::error("{}", error.message);
        }
    }
    if (failure)
        throw Error(ErrorTag::OperationFailed,
                    fmt::format("cannot read the keys in {}: {}", folder, failure.message()));
    return keys;
}

}  // namespace backplane::ycontrol
