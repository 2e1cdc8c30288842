#pragma once

// What `backplane new` knows of a project, whatever its language.

#include <filesystem>
#include <map>

#include "cli/command.hpp"
#include "model/schema.hpp"

namespace backplane::cli {

/// A node that gets a constant, and code to fill in.
struct Stub {
    const model::SchemaNode* node;
    Words words;  ///< In lower case; they name no other stub.
    bool edits = false;
    bool reads = false;
};

/// A valid change that reaches a stub.
struct Sample {
    std::string json;  ///< Top-level nodes.
    std::string path;  ///< Of a node that it writes.
};

struct Project {
    std::string module;
    std::string name;  ///< The module's name as an identifier.
    Words modules;     ///< As --module takes them, in the project's folder.
    Words modpath;
    std::filesystem::path prefix;  ///< Where Backplane is installed or built.
    std::vector<Stub> stubs;
    std::optional<Sample> sample;
};

struct File {
    enum class Owner : std::uint8_t { Generator, User, UserWithStubs };

    std::string name;
    std::string text;
    Owner owner = Owner::User;
};

struct Language {
    std::vector<File> (*files)(const Project&);
    std::string (*constantFor)(const Stub&);
    const char* steps;    ///< The commands that build and test.
    const char* hosting;  ///< The sub-agent's flag.
};

extern const Language cppLanguage;
extern const Language pythonLanguage;

[[nodiscard]] std::vector<Stub> stubsFor(const model::Schema& schema, const Words& modules);
[[nodiscard]] std::optional<Sample> sampleFor(const model::SchemaPtr& schema,
                                              const std::vector<Stub>& stubs);

/// "name (type), ..." for the children that a stub must know, in lines that start with `prefix`.
[[nodiscard]] std::string listMembers(const model::SchemaNode& node, bool config,
                                      const std::string& prefix, const std::string& label);
/// A string literal of both languages.
[[nodiscard]] std::string literal(std::string_view text);
/// What the templates of both languages name.
[[nodiscard]] std::map<std::string, std::string> valuesOf(const Project& project);
/// Replaces each @name@.
[[nodiscard]] std::string fill(std::string_view text,
                               const std::map<std::string, std::string>& values);

}  // namespace backplane::cli
