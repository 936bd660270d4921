%% The peer: standby redundancy as OTP offers it. A distributed application runs on node a and fails
%% over to b. Each relay is a process that checkpoints its state in mnesia, on both nodes, before it
%% answers. A third node does the I/O with the probe.
-module(pair).
-export([controller/1, field/1, start/2, stop/1]).
-define(A, 'a@127.0.0.1').
-define(B, 'b@127.0.0.1').

%% Mode is memory (a transaction), disk (a transaction, with both logs synced), or dirty (no locks).
controller([Mode, Count, Bytes]) ->
    Copies = case Mode of "disk" -> disc_copies; _ -> ram_copies end,
    ok = mnesia:start(),
    case node() of
        ?A -> keep_schema(Copies),
              {atomic, ok} = mnesia:create_table(state, [{Copies, [?A]}]);
        ?B -> until(fun() -> lists:member(state, erpc:call(?A, mnesia, system_info, [tables])) end),
              {ok, _} = mnesia:change_config(extra_db_nodes, [?A]),
              keep_schema(Copies),
              {atomic, ok} = mnesia:add_table_copy(state, ?B, Copies)
    end,
    Work = {list_to_atom(Mode), list_to_integer(Count), list_to_integer(Bytes)},
    ok = application:load({application, pair, [{mod, {pair, Work}}]}),
    spawn(fun() -> application:start(pair) end),
    timer:sleep(200),
    register(ready, spawn(timer, sleep, [infinity])).

keep_schema(disc_copies) -> {atomic, ok} = mnesia:change_table_copy_type(schema, node(), disc_copies);
keep_schema(ram_copies) -> ok.

until(Condition) ->
    case catch Condition() of
        true -> ok;
        _ -> timer:sleep(20), until(Condition)
    end.

start(_Type, {Mode, Count, Bytes}) ->
    Padding = binary:copy(<<"x">>, Bytes),
    {ok, spawn_link(fun() ->
        [register(name(Relay), spawn_link(fun() -> relay(Mode, Relay, Padding, restored(Relay)) end))
         || Relay <- lists:seq(0, Count - 1)],
        timer:sleep(infinity)
    end)}.

stop(_State) -> ok.

name(Relay) -> list_to_atom("relay" ++ integer_to_list(Relay)).

restored(Relay) ->
    case mnesia:dirty_read(state, Relay) of
        [{state, _, {Last, _}}] -> Last;
        [] -> 0
    end.

%% An event that is sent again is answered, and not handled twice.
relay(Mode, Relay, Padding, Last) ->
    receive {From, Event, Value} ->
        Event > Last andalso checkpoint(Mode, {state, Relay, {Event, Padding}}),
        From ! {node(), Relay, Event, Value},
        relay(Mode, Relay, Padding, max(Event, Last))
    end.

checkpoint(dirty, Record) -> ok = mnesia:sync_dirty(fun() -> mnesia:write(Record) end);
checkpoint(memory, Record) -> {atomic, ok} = mnesia:sync_transaction(fun() -> mnesia:write(Record) end);
checkpoint(disk, Record) ->
    checkpoint(memory, Record),
    Standby = [erpc:send_request(Node, mnesia, sync_log, []) || Node <- nodes()],
    ok = mnesia:sync_log(),
    [catch erpc:receive_response(Request) || Request <- Standby].

field([Port, Count]) ->
    [until(fun() -> is_pid(erpc:call(Node, erlang, whereis, [ready])) end) || Node <- [?A, ?B]],
    {ok, Socket} = gen_tcp:connect({127, 0, 0, 1}, list_to_integer(Port), [binary, {packet, 4}, {nodelay, true}]),
    Names = list_to_tuple([name(Relay) || Relay <- lists:seq(0, list_to_integer(Count) - 1)]),
    field(Socket, Names, ?A, 0, #{}, []).

%% Events go to the node that answered last. After a silence, those still open go to both.
field(Socket, Names, Active, Events, Open, Answered) ->
    Patience = if Answered =/= [] -> 0; Open =:= #{} -> infinity; true -> 2 + map_size(Open) div 25 end,
    receive
        {tcp, _, Changes} ->
            New = lists:enumerate(Events + 1, [{Relay, Value} || <<Relay:16, Value:8>> <= Changes]),
            Asked = maps:from_list([{Relay, {Event, Value}} || {Event, {Relay, Value}} <- New]),
            ask(Names, [Active], Asked),
            field(Socket, Names, Active, Events + length(New), maps:merge(Open, Asked), Answered);
        {Node, Relay, Event, Value} when map_get(Relay, Open) =:= {Event, Value} ->
            field(Socket, Names, Node, Events, maps:remove(Relay, Open), [<<Relay:16, Value:8>> | Answered]);
        {tcp_closed, _} -> halt();
        _ -> field(Socket, Names, Active, Events, Open, Answered)
    after Patience ->
        case Answered of
            [] -> ask(Names, [?A, ?B], Open);
            _ -> gen_tcp:send(Socket, Answered)
        end,
        field(Socket, Names, Active, Events, Open, [])
    end.

ask(Names, Nodes, Events) ->
    [erlang:send({element(Relay + 1, Names), Node}, {self(), Event, Value}, [noconnect, nosuspend])
     || {Relay, {Event, Value}} <- maps:to_list(Events), Node <- Nodes].
