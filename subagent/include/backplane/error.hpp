#pragma once

#include <stdexcept>
#include <string>
#include <utility>

#include "backplane/export.hpp"

namespace backplane::sil {

/// Throw this from a callback to send the client an rpc-error (RFC 6241 section 4.3).
/// Any other exception becomes operation-failed. Neither ends the process.
class BACKPLANE_API Error : public std::runtime_error {
public:
    /// Without a path, the error carries that of the node being handled.
    explicit Error(const std::string& message, std::string errorTag = "operation-failed",
                   std::string errorAppTag = "", std::string errorPath = "")
        : std::runtime_error(message),
          tag(std::move(errorTag)),
          appTag(std::move(errorAppTag)),
          path(std::move(errorPath)) {}

    std::string tag;
    std::string appTag;
    std::string path;
};

struct BACKPLANE_API InvalidValue : Error {
    explicit InvalidValue(const std::string& message, std::string errorAppTag = "")
        : Error(message, "invalid-value", std::move(errorAppTag)) {}
};

struct BACKPLANE_API InUse : Error {
    explicit InUse(const std::string& message, std::string errorAppTag = "")
        : Error(message, "in-use", std::move(errorAppTag)) {}
};

struct BACKPLANE_API ResourceDenied : Error {
    explicit ResourceDenied(const std::string& message, std::string errorAppTag = "")
        : Error(message, "resource-denied", std::move(errorAppTag)) {}
};

struct BACKPLANE_API NotSupported : Error {
    explicit NotSupported(const std::string& message, std::string errorAppTag = "")
        : Error(message, "operation-not-supported", std::move(errorAppTag)) {}
};

}  // namespace backplane::sil
