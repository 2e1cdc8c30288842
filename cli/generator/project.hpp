#pragma once

// What `backplane new` knows of a project, whatever its language.

#include <filesystem>
#include <functional>
#include <map>

#include "cli/input/command.hpp"
#include "model/schema/schema.hpp"

namespace backplane::cli {

/// A node that gets a constant, and code to fill in.
struct Stub {
    const model::SchemaNode* node;
    Words words{};  ///< In lower case; they name no other stub of its part.
    bool edits = false;
    bool reads = false;
};

/// The stubs of one file of code, whose constants have a file too.
struct Part {
    std::string name;  ///< An identifier. Empty for the project's main file.
    std::vector<Stub> stubs{};
};

/// Where an earlier run in the same folder put a node. The user's code may rely on that.
struct Earlier {
    std::string part;
    Words words;
};
using EarlierNames = std::map<const model::SchemaNode*, Earlier>;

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
    Words features;
    std::filesystem::path prefix;  ///< Where Backplane is installed or built.
    std::vector<Part> parts;       ///< The main file's comes first.
    std::optional<Sample> sample;
};

struct File {
    std::string name;
    std::string text;
};

struct Language {
    File (*glue)(const Project&, const Part&);  ///< Written again by each run.
    File (*code)(const Project&, const Part&);
    std::vector<File> (*others)(const Project&);  ///< The test and the build file.
    std::string (*constantFor)(const Words&);
    const char* steps;    ///< The commands that build and test.
    const char* hosting;  ///< The sub-agent's flag.
};

extern const Language cppLanguage;
extern const Language pythonLanguage;

/// For the nodes of `modules` that are `wanted`, in the schema's order and without their words.
[[nodiscard]] std::vector<Stub> stubsFor(
    const model::Schema& schema, const Words& modules,
    const std::function<bool(const model::SchemaNode&)>& wanted);
/// Divides stubs into files of a size that can be read, and names them.
[[nodiscard]] std::vector<Part> partsFor(std::vector<Stub> stubs, const EarlierNames& earlier);
/// The words of every step of the node's path.
[[nodiscard]] Words fullWords(const model::SchemaNode& node);
[[nodiscard]] std::optional<Sample> sampleFor(const model::SchemaPtr& schema,
                                              const std::vector<Stub>& stubs);

/// The path of a part's files, up to _glue or _sil.
[[nodiscard]] std::string stemOf(const Project& project, const Part& part);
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
