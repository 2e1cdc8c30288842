#pragma once

// Inline, so that only its users need OpenSSL.

#include <openssl/evp.h>

#include <algorithm>
#include <string>

namespace backplane::base {

inline std::string toBase64(std::string_view bytes) {
    std::string text(bytes.size() / 3 * 4 + 5, '\0');
    text.resize(std::size_t(EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()),
                                            reinterpret_cast<const unsigned char*>(bytes.data()),
                                            int(bytes.size()))));
    return text;
}

/// Empty if the text is malformed.
inline std::string fromBase64(std::string_view text) {
    std::string bytes(text.size(), '\0');
    const int size =
        EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                        reinterpret_cast<const unsigned char*>(text.data()), int(text.size()));
    const int padding = text.ends_with("==") ? 2 : int(text.ends_with('='));
    bytes.resize(std::size_t(std::max(0, size - padding)));
    return bytes;
}

}  // namespace backplane::base
