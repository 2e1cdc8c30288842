#pragma once

#include <filesystem>

#include "base/descriptor.hpp"

namespace backplane::server {

enum class FolderUse : std::uint8_t { Write, Read };

/// Keeps other servers out of the data folder for as long as the result lives. For writing, the
/// folder is made if need be.
[[nodiscard]] base::Descriptor lockDataFolder(const std::filesystem::path& folder, FolderUse use);

/// Throws an Error if the file or folder exists and this process cannot use it. The message says
/// whether the file system is read-only, another user owns it, or its mode is wrong.
void requireUsable(const std::filesystem::path& path, FolderUse use);

}  // namespace backplane::server
