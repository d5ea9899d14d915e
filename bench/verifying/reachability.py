"""Finds the functions in the user's files that the verified code can reach, by reading their source code.

`code_coverage` lists a function that never ran only if it is reachable. One file often holds other formulations, or a
`main`, which are not being verified.

The search starts at the functions that ran, and follows the names that they refer to: through other functions, imports,
and variables of a module, such as a table of functions. A local variable, or an attribute of a library, refers to no
function of the user's, even if it has the same name. The type of an object is not known, so a method counts as
reachable if its class is, and if reachable code has an attribute of that name.

A *qualified name* begins with a module's name, as in "parts.helper".
"""

import ast
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeGuard

_Function = ast.FunctionDef | ast.Lambda


class Module:
    """One of the user's files. `name` is the name by which the other files import it."""

    def __init__(self, name: str, is_package: bool, tree: ast.Module) -> None:
        self.name = name
        self.is_package = is_package
        self.tree = tree
        self.imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]


_Code = tuple[Module, ast.AST]


def reachable_functions(modules: Sequence[Module], called: Iterable[_Code]) -> set[ast.FunctionDef]:
    """Returns the functions and methods that those in `called` refer to, directly or indirectly, and those too."""
    definitions = defaultdict(list)
    for module in modules:
        for name, statement in _definitions(module.tree.body, module.tree):
            definitions[f"{module.name}.{name}"].append((module, statement))

    reached: set[ast.AST] = set()
    attributes: set[str] = set()
    methods: list[tuple[Module, ast.FunctionDef]] = []
    pending = list(called)
    while pending:
        module, code = pending.pop()
        reached.add(code)
        if isinstance(code, ast.ClassDef):
            methods += [(module, member) for member in code.body if isinstance(member, ast.FunctionDef)]
        for reference in _references(code):
            for name in _qualified_names(module, reference):
                pending += definitions[name]
        attributes.update(node.attr for node in ast.walk(code) if isinstance(node, ast.Attribute))
        pending += [(module, method) for module, method in methods if method.name in attributes]
        pending = [(module, code) for module, code in pending if code not in reached]
    return {code for code in reached if isinstance(code, ast.FunctionDef)}


def _definitions(statements: Iterable[ast.AST], tree: ast.Module) -> Iterator[tuple[str, ast.AST]]:
    """Yields each name of the module together with each piece of code that defines it or stores something in it."""
    for statement in statements:
        match statement:
            case ast.FunctionDef() | ast.ClassDef():
                yield statement.name, statement
                for decorator in statement.decorator_list:
                    yield from ((name, statement) for name in _registries(decorator, tree))
            case ast.Assign(targets=targets):
                yield from ((name, statement) for target in targets for name in _first_names(target))
            case ast.AnnAssign(target=target) | ast.AugAssign(target=target):
                yield from ((name, statement) for name in _first_names(target))
            case ast.Expr(value=ast.Call(func=ast.Attribute(value=ast.Name(id=name)))):
                # This is a call such as `TABLE.append(function)`.
                yield name, statement
            case ast.ImportFrom(names=aliases):
                # Another module may import the name from this one.
                yield from ((alias.asname or alias.name, ast.Name(alias.asname or alias.name)) for alias in aliases)
            case _:
                yield from _definitions(ast.iter_child_nodes(statement), tree)


def _registries(decorator: ast.expr, tree: ast.Module) -> set[str]:
    """Returns the names in which the decorator may store a function.

    That is `table` for `@table.register`. For a function of this module, it is each variable that the function uses.
    """
    callee = decorator.func if isinstance(decorator, ast.Call) else decorator
    if not isinstance(callee, ast.Name):
        return _first_names(callee)
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    variables = {node.id for statement in tree.body for node in _in_scope(statement) if _is_assigned(node)}
    return _first_names(functions[callee.id]) & variables if callee.id in functions else set()


def _first_names(code: ast.AST) -> set[str]:
    return {reference.partition(".")[0] for reference in _references(code)}


def _references(code: ast.AST) -> set[str]:
    """Returns the names that the code does not bind locally, each also with its attributes, as in "np.linalg.norm"."""
    if isinstance(code, ast.Name):
        return {code.id}
    if isinstance(code, ast.Attribute):
        inner = _references(code.value)
        return inner | {ast.unparse(code)} if ast.unparse(code.value) in inner else inner
    children = list(ast.iter_child_nodes(code))
    if isinstance(code, ast.ClassDef):
        # A method counts only once it is reached, but Python itself calls special methods such as `__init__`.
        children = [child for child in children if not isinstance(child, ast.FunctionDef) or child.name[:2] == "__"]
    if not isinstance(code, _Function):
        return set().union(*map(_references, children))

    body = code.body if isinstance(code.body, list) else [code.body]
    in_body = set().union(*map(_references, body))
    # Decorators and default values are evaluated outside the function.
    outside = set().union(*(_references(child) for child in children if child not in body))
    local_names = _local_names(code.args, body)
    return outside | {reference for reference in in_body if reference.partition(".")[0] not in local_names}


def _local_names(parameters: ast.arguments, body: Sequence[ast.AST]) -> set[str]:
    """Returns the names of a function's parameters, local variables and nested definitions."""
    nodes = [node for statement in body for node in _in_scope(statement)]
    names = {node.arg for node in ast.iter_child_nodes(parameters) if isinstance(node, ast.arg)}
    names |= {node.id for node in nodes if _is_assigned(node)}
    names |= {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    return names - {name for node in nodes if isinstance(node, ast.Global) for name in node.names}


def _is_assigned(node: ast.AST) -> TypeGuard[ast.Name]:
    return isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)


def _in_scope(code: ast.AST) -> Iterator[ast.AST]:
    """Yields the code and its parts, without the insides of the functions and classes that it defines."""
    yield code
    if not isinstance(code, _Function | ast.ClassDef):
        for child in ast.iter_child_nodes(code):
            yield from _in_scope(child)


def _qualified_names(module: Module, reference: str) -> Iterator[str]:
    """Yields the qualified names that a reference in this module may stand for."""
    yield f"{module.name}.{reference}"
    first, dot, rest = reference.partition(".")
    for node in module.imports:
        source = _source_prefix(module, node)
        for alias in node.names:
            if alias.name == "*" or (isinstance(node, ast.Import) and not alias.asname):
                yield source + reference
            elif first == (alias.asname or alias.name):
                yield source + alias.name + dot + rest


def _source_prefix(module: Module, node: ast.Import | ast.ImportFrom) -> str:
    """Returns "a.b." for `from a.b import c`, also if that import is relative, and "" for `import a`."""
    if isinstance(node, ast.Import):
        return ""
    parts = module.name.split(".")
    package = parts[: len(parts) + module.is_package - node.level] if node.level else []
    return "".join(f"{part}." for part in (*package, node.module) if part)
