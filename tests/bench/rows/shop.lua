#!lua name=shop
-- Dependencies on Redis. The set "of:KEY" lists what depends on KEY. Each function
-- takes a whole batch, and makes as few calls as it can.

-- Stores args[i] at keys[i], and deletes all that depends on those keys.
redis.register_function('rewrite', function(keys, args)
  local items = {}
  for i = 1, #keys do
    items[2 * i - 1], items[2 * i] = keys[i], args[i]
  end
  redis.call('MSET', unpack(items))
  local level, dead = keys, {}
  while #level > 0 do
    local sets = {}
    for i = 1, #level do
      sets[i] = 'of:' .. level[i]
    end
    level = redis.call('SUNION', unpack(sets))
    if #level > 0 then
      for i = 1, #sets do dead[#dead + 1] = sets[i] end
      for i = 1, #level do dead[#dead + 1] = level[i] end
    end
  end
  if #dead > 0 then redis.call('DEL', unpack(dead)) end
  return #keys
end)

-- `keys` has the items, and then the dependencies of each. For each item, `args` has
-- its value and the versions that it read, end to end. A version is bytes 5 to 8 of a
-- value. Returns 1 for each item stored, and 0 for each whose inputs have changed.
redis.register_function('fill', function(keys, args)
  local count, sub = #args / 2, string.sub
  local inputs = redis.call('MGET', unpack(keys, count + 1))
  local stored, items, at = {}, {}, 0
  for i = 1, count do
    local versions = args[2 * i]
    local parts, same = #versions / 4, true
    for j = 1, parts do
      local input = inputs[at + j]
      same = same and input and sub(input, 5, 8) == sub(versions, 4 * j - 3, 4 * j)
    end
    if same then
      for j = 1, parts do
        redis.call('SADD', 'of:' .. keys[count + at + j], keys[i])
      end
      items[#items + 1] = keys[i]
      items[#items + 1] = args[2 * i - 1]
    end
    stored[i], at = same and 1 or 0, at + parts
  end
  if #items > 0 then redis.call('MSET', unpack(items)) end
  return stored
end)
