#include "model/loading/compiler.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "model/loading/libyang_context.hpp"
#include "model/loading/schema_mirror.hpp"
#include "model/schema/libyang.hpp"

namespace backplane::model {

class SchemaCompiler {
public:
    static SchemaPtr compile(ModuleSet modules) {
        auto schema = std::make_shared<Schema>();
        schema->sources_ = std::move(modules);
        {
            const auto adapted = schema->sources_.forLibyang();
            schema->fingerprint_ = adapted.fingerprint();
            schema->context_ = compileContext(adapted);
        }
        listModules(*schema);
        mirrorNodes(*schema, schema->root_);
        collect(schema->root_, schema->nodes_);
        return schema;
    }

private:
    static void collect(const SchemaNode& node, std::vector<const SchemaNode*>& nodes) {
        nodes.resize(std::max<std::size_t>(nodes.size(), node.id + 1));
        nodes[node.id] = &node;
        for (const auto& child : node.owned) collect(*child, nodes);
    }

    static void listModules(Schema& schema) {
        const auto isHidden = [&](const char* name) {
            const auto* choice = schema.sources_.choice(name);
            return choice != nullptr && choice->hidden;
        };
        std::uint32_t index = 0;
        while (const auto* compiled = ly_ctx_get_module_iter(schema.context_.get(), &index)) {
            auto& module = schema.modules_.emplace_back();
            module.schema = &schema;
            module.compiled = compiled;
            module.name = compiled->name;
            module.revision = orEmpty(compiled->revision);
            module.ns = compiled->ns;
            // libyang implements a few modules for its own use, which no client should rely on.
            const bool internal = index <= ly_ctx_internal_modules_count(schema.context_.get());
            module.implemented = compiled->implemented != 0 &&
                                 (!internal || schema.sources_.choice(module.name) != nullptr);
            module.hidden = isHidden(compiled->name) || module.name == "yang";
            module.yang11 = compiled->parsed->version == LYS_VERSION_1_1;
            module.features = featuresOf(*compiled, true);
            for (const auto* deviation : items(compiled->deviated_by)) {
                if (!isHidden(deviation->name)) module.deviations.emplace_back(deviation->name);
            }
            const auto addImports = [&](auto* imports) {
                for (const auto& import : items(imports))
                    module.imports.emplace(import.name, import.prefix);
            };
            addImports(compiled->parsed->imports);
            for (const auto& include : items(compiled->parsed->includes)) {
                addImports(include.submodule->imports);
                const auto revisions = items(include.submodule->revs);
                module.submodules.emplace_back(include.name,
                                               revisions.empty() ? "" : revisions[0].date);
            }
            for (const auto& identity : items(compiled->identities)) {
                for (const auto* derived : items(identity.derived)) {
                    schema.bases_.emplace(
                        fmt::format("{}:{}", derived->module->name, derived->name),
                        fmt::format("{}:{}", module.name, identity.name));
                }
            }
        }
        // Modules with data come first, so that they keep their prefixes.
        std::ranges::stable_partition(schema.modules_, &Module::implemented);
        for (auto& module : schema.modules_) {
            module.prefix = module.ownPrefix = module.compiled->prefix;
            for (int n = 2;
                 schema.byPrefix_.contains(module.prefix) || isReservedPrefix(module.prefix); ++n) {
                module.prefix = fmt::format("{}{}", module.compiled->prefix, n);
            }
            schema.byPrefix_.emplace(module.prefix, &module);
            schema.byName_.emplace(module.name, &module);
            schema.byNamespace_.emplace(module.ns, &module);
        }
    }
};

SchemaPtr compileSchema(ModuleSet modules) { return SchemaCompiler::compile(std::move(modules)); }

}  // namespace backplane::model
